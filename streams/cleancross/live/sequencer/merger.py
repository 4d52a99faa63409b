"""Merging one partition's inputs into frames. It is told the time and knows nothing of Kafka.

Whole chunks are released, the input furthest behind first. The engine holds what is early until
the watermark reaches it, so no input is ever more than a chunk ahead.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from msgspec.structs import replace

from cleancross.engine.clock import Clock
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.tape import (
    Frame,
    LastSeen,
    Loss,
    Notice,
    ReroutedBatch,
    position_name,
    span_of,
)
from cleancross.live.kafka.topics import INPUTS, REROUTED, RULINGS
from cleancross.live.sequencer.intake import Chunk
from cleancross.live.sequencer.watermark import FAR_AHEAD, InputPartition, Timekeeper, Timing
from cleancross.model.memo import Memo
from cleancross.model.packing import QuotePacker, pack_order_records, pack_record
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.records import Gap, OrderRecords
from cleancross.model.times import DAY, FOREVER, MILLISECOND, SECOND, format_time

FRAME_WEIGHT = 4 * 2**20
_LEAD = SECOND  # how far an input may run ahead of one that has nothing to give yet
FRAME_EVERY = 40 * MILLISECOND
_TICK_EVERY = SECOND  # while time runs on through a silence
_KEEP_ALIVE_EVERY = 10 * SECOND
_HELD_TOO_LONG = 30 * SECOND
_LONG_WEEKEND = 4 * DAY


class Merger:
    def __init__(
        self, slots: Iterable[Slot], timing: Timing, prefix: str, last: Frame, end: int, now: int
    ) -> None:
        """Goes on from the `last` frame, at offset `end` of the tape."""
        self._prefix = prefix
        self._positions, self._newest = dict(last.positions), dict(last.newest)
        self.follow(last, end)
        watermark = last.clock.watermark
        self.input_partitions = {
            slot: InputPartition(
                slot, self._positions.setdefault(position_name(*slot), 0), watermark, last.at
            )
            for slot in slots
        }
        self._inputs = list(self.input_partitions.values())
        timed = [each for each in self._inputs if each.topic != RULINGS]
        self._time = Timekeeper(timed, timing, watermark, last.at, now)
        self._heartbeats = _Heartbeats(last.clock.complete)
        self._losses = list(last.losses)
        self._notices: dict[tuple[str, str], Notice] = {}
        self._packers: Memo[str, QuotePacker] = Memo(lambda _: QuotePacker(), 100)  # by venue
        self._cut_at = 0
        self._hurry = False
        # The input that the others wait for, and since when.
        self._held: tuple[InputPartition, int] | None = None
        self.held_back = False  # chunks are waiting for an input that is behind
        # What the store hands over at a start must be on the tape before any event is judged.
        self.rulings_first_to = 0

    @property
    def awaits_heartbeats(self) -> bool:
        """Whether a cross is to be priced as soon as its feeds say that they are complete."""
        return self._hurry or self._heartbeats.are_awaited

    def follow(self, frame: Frame, end: int) -> None:
        """The next frame comes after this one, at offset `end`."""
        self._last = replace(
            frame, quotes=[], records=[], orders=[], rejects=[], rejudge_results=[], seeds=[]
        )
        self._offset = end

    def receive(self, slot: Slot, chunk: Chunk, now: int) -> None:
        source = self.input_partitions[slot]
        source.receive(chunk, now, self._time)
        if chunk.tail:
            self._time.heard_at = now
            self._doubt_times_far_ahead(source, chunk, now)
        self._hurry |= self._heartbeats.may_complete_a_cross(chunk)

    def notify(self, notice: Notice) -> None:
        self._notices[notice.condition, notice.subject] = notice

    def lose(self, slot: Slot, next_offset: int, notice: Notice, cause: str, now: int) -> None:
        """Go on from `next_offset`, with a gap for what the input had before it."""
        chunk = Chunk({position_name(*slot): next_offset})
        # Forwarded messages may be of any feed. A lost ruling is asked for again.
        for feed in {RULINGS: (), REROUTED: INPUTS}.get(slot[0], [slot[0]]):
            since = self._last.bookmark.first_unread(feed)
            chunk.losses.append(Loss(Gap(feed, since, max(since, now), cause), notice))
        self.receive(slot, chunk, now)

    def cut(self, now: int) -> tuple[Frame, list[tuple[int, ReroutedBatch]]] | None:
        """The next frame if one is due, and the batches that must be delivered before it."""
        waited = now - self._cut_at
        full = sum(each.weight for each in self._inputs) >= FRAME_WEIGHT
        if 0 <= waited < FRAME_EVERY and not (full or self._hurry):
            self._time.clock(now)
            return None
        self._hurry = False
        chunks = list(self._release(now))
        clock = self._time.clock(now)
        reference = all(e.caught_up(now) for e in self._inputs if e.topic == "reference")
        books = "book" in self._newest or not self._caught_up("book", now)
        complete = self._heartbeats.complete_to(chunks, clock, ready=reference, books=books)
        clock = replace(clock, complete=complete)
        gaps = self._gaps(chunks, now)
        if not (chunks or gaps or self._notices or self._clock_is_news(clock, abs(waited))):
            return None
        frame = self._frame(chunks, gaps, clock, now)
        rerouted = self._rerouted(chunks, clock)
        self.follow(frame, frame.offset + 1)
        self._cut_at = now
        return frame, rerouted

    def _rerouted(self, chunks: list[Chunk], clock: Clock) -> list[tuple[int, ReroutedBatch]]:
        rerouted = [pair for chunk in chunks for pair in chunk.rerouted]
        for _, batch in rerouted:
            batch.watermark = self._last.clock.watermark
            batch.topic_id = self._last.topic_ids.get(batch.topic, "")
        # Only the last batch for a partition has nothing of this frame still to follow it.
        for batch in {partition: batch for partition, batch in rerouted if batch.raws}.values():
            batch.watermark = clock.watermark
        return rerouted

    def _clock_is_news(self, clock: Clock, waited: int) -> bool:
        before = self._last.clock
        if clock == before:
            return waited >= _KEEP_ALIVE_EVERY
        ticking = clock.watermark == before.watermark < before.market < clock.market < FOREVER
        return not ticking or waited >= _TICK_EVERY

    def _release(self, now: int) -> Iterator[Chunk]:
        weight = 0
        while weight < FRAME_WEIGHT and (source := self._next_input(now)) is not None:
            chunk = source.release()
            weight += chunk.weight
            yield chunk

    def _next_input(self, now: int) -> InputPartition | None:
        held, self._held, self.held_back = self._held, None, False
        rulings = next(each for each in self._inputs if each.topic == RULINGS)
        if rulings.has_chunks:
            self._held = held
            return rulings
        ready = [each for each in self._inputs if each.has_chunks]
        if not ready or rulings.received < self.rulings_first_to:
            return None
        first = min(ready, key=lambda each: each.reached)
        behind = min(self._time.holding(now), key=lambda each: each.reached)
        if first.reached <= behind.reached + _LEAD:
            self._held = held
            return first
        self.held_back = True
        self._held = held if held and held[0] is behind else (behind, now)
        if now - self._held[1] > _HELD_TOO_LONG:
            self._held, topic = (behind, now), self._prefix + behind.topic
            reason = (
                f"{topic}[{behind.slot[1]}] is {(first.reached - behind.reached) // SECOND:,} s "
                "behind the other topics, which wait for it; alerts are that much later"
            )
            self.notify(Notice("feed_behind", topic, reason))
        return None

    def _doubt_times_far_ahead(self, source: InputPartition, chunk: Chunk, now: int) -> None:
        """So that a misdated event is no sign of life, and hides no later silence."""
        believed = max(source.believed, self._time.watermark)
        ahead = [seen for seen in chunk.last_seen if seen.ts > believed + FAR_AHEAD]
        newest = max((seen.ts for seen in chunk.last_seen), default=0)
        if newest > min(now + FAR_AHEAD, believed + _LONG_WEEKEND if believed else FOREVER):
            reason = (
                f"{chunk.source}[{source.slot[1]}] holds an event at {format_time(newest)}, far "
                "ahead of the others or of the clock. It is kept, and time has not followed it"
            )
            chunk.notices.append(Notice("time_ahead", chunk.source, reason))
        if ahead:
            chunk.last_seen = [
                replace(s, ts=believed) if s in ahead else s for s in chunk.last_seen
            ]
            chunk.last_seen += [replace(seen, doubtful=True) for seen in ahead]
            chunk.heartbeats = [b for b in chunk.heartbeats if b.ts <= believed + FAR_AHEAD]
            chunk.crosses = [pair for pair in chunk.crosses if pair[1].ts <= believed + FAR_AHEAD]

    def _gaps(self, chunks: list[Chunk], now: int) -> list[Gap]:
        """A loss lasts until its feed's next event or, if all inputs are caught up, until now."""
        gaps = [gap for chunk in chunks for handover in chunk.handovers for gap in handover.gaps]
        losses = [(loss, chunks) for loss in self._losses]
        losses += [(loss, chunks[n:]) for n, chunk in enumerate(chunks) for loss in chunk.losses]
        self._losses = []
        news: dict[Notice, list[Gap]] = {}
        for loss, later in losses:
            gap, end = loss.gap, self._end_of(loss.gap, later, now)
            if end is not None:
                gap = replace(gap, until=max(gap.since, min(gap.until, end)))
            # Until its input is read or found empty, that input holds the watermark anyway.
            due = not loss.announced and (end is not None or self._caught_up(gap.feed, now))
            if due or end is not None:
                gaps.append(gap)
            if due:
                news.setdefault(loss.notice, []).append(gap)
            if end is None:
                self._losses.append(replace(loss, announced=loss.announced or due))
        for notice, own in news.items():
            reason = (
                f"{notice.reason}, so {span_of(own)} may be missing, and checks that need them are "
                "undetermined. Publish them again, then see `cleancross gaps`"
            )
            self.notify(replace(notice, reason=reason))
        return gaps

    def _end_of(self, gap: Gap, chunks: list[Chunk], now: int) -> int | None:
        for chunk in chunks:
            oldest = chunk.oldest if chunk.source == self._prefix + gap.feed else None
            if oldest is not None and oldest >= gap.since:
                return oldest - 1
        if self._time.watermark > gap.since and not self._time.holding(now):
            return self._time.watermark
        return None

    def _caught_up(self, topic: str, now: int) -> bool:
        return all(each.caught_up(now) for each in self._inputs if each.topic == topic)

    def _frame(self, chunks: list[Chunk], gaps: list[Gap], clock: Clock, now: int) -> Frame:
        read: Counter[str] = Counter()
        quoted: Counter[str] = Counter()
        last_seen: dict[tuple[str, str, bool, bool], LastSeen] = {}
        for chunk in chunks:
            self._positions |= chunk.positions
            read[chunk.source] += chunk.batch.read
            quoted[chunk.source] += chunk.batch.quote_count
            for notice in chunk.notices:
                self.notify(notice)
            for seen in chunk.last_seen:
                key = (seen.feed, seen.option_class, seen.steady, seen.doubtful)
                last_seen[key] = max(seen, last_seen.get(key, seen), key=lambda s: s.ts)
                if not seen.doubtful:
                    self._newest[seen.feed] = max(seen.ts, self._newest.get(seen.feed, 0))
        handovers = [handover for chunk in chunks for handover in chunk.handovers]
        notices, self._notices = list(self._notices.values()), {}
        return Frame(
            offset=self._offset,
            previous=self._last.offset,
            at=max(now, self._last.at + sum(self._last.read.values()) + 1),
            clock=clock,
            now=self._time.now,
            quotes=[self._packers[each.venue](each) for each in _joined_quotes(chunks)],
            records=[pack_record(record) for chunk in chunks for record in chunk.batch.records],
            orders=list(map(pack_order_records, _joined_orders(chunks))),
            rejects=[reject for chunk in chunks for reject in chunk.batch.rejects],
            corrections=[record for chunk in chunks for record in chunk.corrections],
            unstored=[pair for handover in handovers for pair in handover.unstored],
            gaps=gaps,
            seeds=[seed for handover in handovers for seed in handover.seeds],
            rejudge_results=[result for chunk in chunks for result in chunk.rejudge_results],
            read=dict(+read),
            quoted=dict(+quoted),
            last_seen=list(last_seen.values()),
            notices=notices,
            positions=dict(self._positions),
            newest=dict(self._newest),
            topic_ids=self._last.topic_ids,
            losses=list(self._losses),
            before=self._last.bookmark,
        )


class _Heartbeats:
    """A cross need not wait for the watermark once its feeds say that they are complete."""

    def __init__(self, complete: int) -> None:
        self._complete = complete
        self._latest: dict[tuple[str, str, str], int] = {}  # by feed, class and venue
        self._crosses: list[tuple[int, str, str]] = []  # not yet priced: time, class and venue

    @property
    def are_awaited(self) -> bool:
        return bool(self._crosses and self._latest)

    def may_complete_a_cross(self, chunk: Chunk) -> bool:
        return bool((chunk.heartbeats and self._crosses) or (chunk.crosses and self._latest))

    def complete_to(self, chunks: list[Chunk], clock: Clock, *, ready: bool, books: bool) -> int:
        """`books` is false if the book feed is unused. Unless `ready`, time stays as it was."""
        for chunk in chunks:
            for beat in chunk.heartbeats:
                venue = "" if beat.feed == "nbbo" else beat.venue or ""
                self._latest[beat.feed, beat.option_class, venue] = beat.ts
            self._crosses += [(cross.ts, name, cross.venue) for name, cross in chunk.crosses]
        crosses = sorted(cross for cross in self._crosses if cross[0] > clock.watermark)
        feeds = ("orders", "nbbo", "book") if books else ("orders", "nbbo")
        waiting = next((c[0] for c in crosses if not (ready and self._cover(c, feeds))), FOREVER)
        self._complete = max([self._complete, *(c[0] for c in crosses if c[0] < waiting)])
        self._crosses = [cross for cross in crosses if cross[0] >= waiting]
        return self._complete

    def _cover(self, cross: tuple[int, str, str], feeds: Iterable[str]) -> bool:
        ts, name, venue = cross
        latest = self._latest.get
        return all(
            max(latest((feed, name, venue), 0), latest((feed, name, ""), 0)) >= ts for feed in feeds
        )


def _joined_orders(chunks: list[Chunk]) -> Iterator[OrderRecords]:
    parts = (orders for chunk in chunks for orders in chunk.batch.orders)
    for _, run in groupby(parts, lambda orders: (orders.source, orders.partition)):
        yield OrderRecords.joined(list(run))


def _joined_quotes(chunks: list[Chunk]) -> Iterator[Quotes]:
    """Parts that share their symbols join without renumbering."""
    parts = sorted((q for chunk in chunks for q in chunk.batch.quotes), key=lambda q: q.venue)
    for _, run in groupby(parts, lambda quotes: (quotes.venue, id(quotes.symbols))):
        yield from join_quotes(run)
