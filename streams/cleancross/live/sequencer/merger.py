"""Merging one partition's inputs into frames. It is told the time and knows nothing of Kafka.

Whole chunks are released, the input furthest behind first. The engine holds what is early until
the watermark reaches it, so no input partition is ever more than a chunk ahead.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from msgspec.structs import replace

from cleancross.engine.clock import Clock
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.tape import Frame, LastSeen, Notice, ReroutedBatch
from cleancross.live.kafka.topics import RULINGS
from cleancross.live.sequencer.chunks import Chunk, position_name
from cleancross.live.sequencer.input_partition import InputPartition
from cleancross.live.sequencer.watermark import Timekeeper, Timing
from cleancross.model.packing import pack_quotes, pack_record
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.times import DAY, FOREVER, MILLISECOND, SECOND, format_time

FRAME_WEIGHT = 4 * 2**20
_LEAD = SECOND  # how far an input partition may run ahead of one that has nothing to give yet
_FRAME_EVERY = 40 * MILLISECOND
_TICK_EVERY = SECOND  # while time runs on through a silence
_KEEP_ALIVE_EVERY = 10 * SECOND
_HELD_TOO_LONG = 30 * SECOND
_LONG_WEEKEND = 4 * DAY


class Merger:
    def __init__(
        self, slots: Iterable[Slot], timing: Timing, prefix: str, last: Frame, end: int, now: int
    ) -> None:
        """Goes on from the `last` frame, at offset `end` of the tape."""
        self._prefix, self._last, self._offset = prefix, last, end
        self._positions = dict(last.positions)
        watermark = last.clock.watermark
        self.input_partitions = {
            slot: InputPartition(
                slot, self._positions.setdefault(position_name(*slot), 0), watermark
            )
            for slot in slots
        }
        timed = [
            input_partition
            for input_partition in self.input_partitions.values()
            if input_partition.slot[0] != RULINGS
        ]
        self._time = Timekeeper(timed, timing, watermark, now)
        self._notices: dict[tuple[str, str], Notice] = {}
        self._cut_at = 0
        self._held: tuple[InputPartition, int] | None = (
            None  # the input partition last waited for, and since when
        )
        self.held_back = False  # chunks are waiting for an input partition that is behind

    def receive(self, slot: Slot, chunk: Chunk, now: int) -> None:
        self.input_partitions[slot].receive(chunk, now, self._time.watermark)
        if chunk.tail:
            self._time.heard_at = now

    def notify(self, notice: Notice) -> None:
        self._notices[notice.condition, notice.subject] = notice

    def cut(self, now: int) -> tuple[Frame, list[tuple[int, ReroutedBatch]]] | None:
        """The next frame if one is due, and the batches that must be delivered before it."""
        waited = now - self._cut_at
        if (
            0 <= waited < _FRAME_EVERY
            and sum(ln.weight for ln in self.input_partitions.values()) < FRAME_WEIGHT
        ):
            self._time.clock(now)
            return None
        chunks = list(self._release(now))
        clock = self._time.clock(now)
        if not (chunks or self._notices or self._clock_is_news(clock, abs(waited))):
            return None
        rerouted_batches = [pair for chunk in chunks for pair in chunk.rerouted_batches.items()]
        for _, rerouted_batch in rerouted_batches:
            rerouted_batch.watermark = self._last.clock.watermark
        for rerouted_batch in dict(rerouted_batches).values():
            rerouted_batch.watermark = clock.watermark
        frame = self._frame(chunks, clock, now)
        self._last = replace(frame, quotes=[], records=[], rejects=[], rejudge_results=[])
        self._cut_at, self._offset = now, self._offset + 1
        return frame, rerouted_batches

    def _clock_is_news(self, clock: Clock, waited: int) -> bool:
        before = self._last.clock
        if clock == before:
            return waited >= _KEEP_ALIVE_EVERY
        ticking = clock.watermark == before.watermark < before.market < clock.market < FOREVER
        return not ticking or waited >= _TICK_EVERY

    def _release(self, now: int) -> Iterator[Chunk]:
        weight = 0
        while weight < FRAME_WEIGHT and (input_partition := self._next_input(now)) is not None:
            chunk = input_partition.release()
            self._check_times(input_partition, chunk, now)
            weight += chunk.weight
            yield chunk

    def _next_input(self, now: int) -> InputPartition | None:
        held, self._held, self.held_back = self._held, None, False
        ready = [
            input_partition for input_partition in self.input_partitions.values() if input_partition
        ]
        if not ready:
            return None
        input_partition = min(
            ready,
            key=lambda input_partition: (
                -1 if input_partition.slot[0] == RULINGS else input_partition.reached
            ),
        )
        behind = min(
            self._time.holding(now),
            key=lambda input_partition: input_partition.reached,
            default=input_partition,
        )
        if (
            input_partition.slot[0] == RULINGS
            or input_partition.reached <= behind.reached + _LEAD
            or behind is input_partition
        ):
            self._held = held
            return input_partition
        self.held_back = True
        self._held = held if held and held[0] is behind else (behind, now)
        if now - self._held[1] > _HELD_TOO_LONG:
            self._held, topic = (behind, now), self._prefix + behind.slot[0]
            reason = (
                f"{topic}[{behind.slot[1]}] is "
                f"{(input_partition.reached - behind.reached) // SECOND:,} s "
                "behind the other topics, which wait for it; alerts are that much later"
            )
            self.notify(Notice("feed_behind", topic, reason))
        return None

    def _check_times(self, input_partition: InputPartition, chunk: Chunk, now: int) -> None:
        believed = max(input_partition.clock, self._time.watermark, *chunk.tail[:-1])
        limit = min(now + 60 * SECOND, believed + _LONG_WEEKEND if believed else FOREVER)
        newest = max((seen.ts for seen in chunk.last_seen), default=0)
        if newest > limit:
            reason = (
                f"{chunk.source}[{input_partition.slot[1]}] holds an event "
                f"at {format_time(newest)}, far "
                "ahead of the others or of the clock. It is kept, and time has not followed it"
            )
            self.notify(Notice("time_ahead", chunk.source, reason))
            chunk.last_seen = [replace(s, ts=min(s.ts, believed)) for s in chunk.last_seen]

    def _frame(self, chunks: list[Chunk], clock: Clock, now: int) -> Frame:
        read: Counter[str] = Counter()
        quoted: Counter[str] = Counter()
        last_seen: dict[tuple[str, str, bool], LastSeen] = {}
        for chunk in chunks:
            self._positions |= chunk.positions
            read[chunk.source] += chunk.batch.read
            quoted[chunk.source] += chunk.batch.quote_count
            for notice in chunk.notices:
                self.notify(notice)
            for seen in chunk.last_seen:
                key = (seen.feed, seen.option_class, seen.steady)
                last_seen[key] = max(seen, last_seen.get(key, seen), key=lambda s: s.ts)
        notices, self._notices = list(self._notices.values()), {}
        return Frame(
            offset=self._offset,
            previous=self._last.offset,
            at=max(now, self._last.at + sum(self._last.read.values()) + 1),
            clock=clock,
            now=self._time.now,
            positions=dict(self._positions),
            quotes=list(map(pack_quotes, _joined(chunks))),
            records=[pack_record(record) for chunk in chunks for record in chunk.batch.records],
            rejects=[reject for chunk in chunks for reject in chunk.batch.rejects],
            rejudge_results=[
                rejudge_result for chunk in chunks for rejudge_result in chunk.rejudge_results
            ],
            read=dict(+read),
            quoted=dict(+quoted),
            last_seen=list(last_seen.values()),
            notices=notices,
        )


def _joined(chunks: list[Chunk]) -> Iterator[Quotes]:
    """Parts that share their symbols join without renumbering."""
    parts = sorted((q for chunk in chunks for q in chunk.batch.quotes), key=lambda q: q.venue)
    for _, run in groupby(parts, lambda quotes: (quotes.venue, id(quotes.symbols))):
        yield from join_quotes(run)
