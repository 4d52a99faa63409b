"""Event time for one tape partition, from the state of its inputs and the wall clock.

No single record can move time by more than `STEP`: a larger move takes a second record.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from cleancross.engine.clock import Clock
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.tape import position_name
from cleancross.live.sequencer.intake import Chunk
from cleancross.model.times import DAY, MILLISECOND, SECOND

STEP = 2 * SECOND
FAR_AHEAD = 60 * SECOND  # more than clocks in good order ever differ

_CONFIRMATION_LASTS = 2 * SECOND
# No price verdict waits for these once they are caught up.
_NEVER_AWAITED = ("futures", "reference")
# Records sent together may reach their topics this far apart.
_PATIENCE = 50 * MILLISECOND


class InputPartition:
    """How far one input has got, and whether it is caught up. Its chunks wait here."""

    def __init__(self, slot: Slot, position: int, clock: int, clock_at: int) -> None:
        """`clock` is the event time that it had reached at the wall time `clock_at`."""
        self.slot, self.topic, self.name = slot, slot[0], position_name(*slot)
        self.received = position  # the next offset to expect
        self.clock = clock  # event time, as far as the released chunks have shown
        self.tail: tuple[int, ...] = ()  # the last two times released
        self.believed = clock  # event time by the received chunks, without a lone leap ahead
        self.weight = 0
        self.advanced_at = 0  # when it last brought a newer event
        self.empty_at = 0  # when the broker last had nothing more than we have released
        self._believed_at = clock_at
        self._end = position  # where the broker last said that it ends
        self._waiting: deque[tuple[Chunk, int, tuple[int, ...]]] = deque()
        self._released = position
        self._clock_received = clock
        self._tail_received: tuple[int, ...] = ()
        self._ends: deque[tuple[int, int]] = deque(maxlen=64)

    @property
    def has_chunks(self) -> bool:
        return bool(self._waiting)

    @property
    def reached(self) -> int:
        """How far the input is complete. The next chunk may show that its clock ran ahead."""
        return min(self.clock, self._waiting[0][1]) if self._waiting else self.clock

    def caught_up(self, now: int) -> bool:
        """By the broker's recent word. Lag, and a broker that does not answer, are not silence."""
        recent = now - self.empty_at < _CONFIRMATION_LASTS
        return recent and self._released >= self._end and not self._waiting

    def receive(self, chunk: Chunk, now: int, time: "Timekeeper") -> None:
        if chunk.tail:
            if chunk.tail[-1] > self._clock_received and chunk.tail[-1] not in self._tail_received:
                self.advanced_at = now
            self._tail_received = (*self._tail_received, *chunk.tail)[-2:]
            self._follow_tail(chunk, now, time)
        self._waiting.append((chunk, self._clock_received, self._tail_received))
        self.received = chunk.positions[self.name]
        self.weight += chunk.weight

    def release(self) -> Chunk:
        chunk, self.clock, self.tail = self._waiting.popleft()
        self.weight -= chunk.weight
        self._released = chunk.positions[self.name]
        self._match_ends()
        return chunk

    def confirm(self, end: int, asked_at: int) -> None:
        self._end = end
        self._ends.append((end, asked_at))
        self._match_ends()

    def _match_ends(self) -> None:
        while self._ends and self._ends[0][0] <= self._released:
            self.empty_at = self._ends.popleft()[1]

    def _follow_tail(self, chunk: Chunk, now: int, time: "Timekeeper") -> None:
        last, watermark = max(self._tail_received), time.watermark
        before = min(self._tail_received) if len(self._tail_received) > 1 else 0
        # After a pause, one record may move time as far as the wall clock has moved.
        known = ((self.believed, self._believed_at), (watermark, time.advanced_at))
        expected = max((ts + now - at for ts, at in known if ts), default=0)
        shown = last if last <= max(before, expected) + STEP else before
        if shown > now + FAR_AHEAD and abs(max(self.believed, watermark) - now) <= FAR_AHEAD:
            return  # a feed that kept to the wall clock until now has a wrong clock
        # Late records do not turn the clock back, unless they show that it had been misled.
        misled = watermark <= last < self.believed - FAR_AHEAD
        if misled or shown > self.believed:
            self.believed, self._believed_at = shown, now
        if chunk.complete_to is not None:
            shown = min(shown, chunk.complete_to)
        self._clock_received = shown if misled else max(self._clock_received, shown)


@dataclass(frozen=True)
class Timing:
    idle: int
    disorder: int
    settle_after: int  # of total silence, all that is pending is judged


class Timekeeper:
    def __init__(
        self, inputs: Sequence[InputPartition], timing: Timing, watermark: int, at: int, now: int
    ) -> None:
        """The watermark stood there at the wall time `at`."""
        self._inputs, self._timing = inputs, timing
        self.advanced_at = at
        # Reference data is often dated ahead, to take effect later.
        self._dated = [each for each in inputs if each.topic != "reference"]
        self.watermark = self.now = watermark
        self.heard_at = now  # when any input last brought an event
        self._shown: deque[tuple[int, int]] = deque()  # wall time, and the event time shown by then

    def holding(self, now: int) -> list[InputPartition]:
        """The inputs that the others must not overtake."""
        return [
            each
            for each in self._inputs
            if not each.caught_up(now) or not (each.topic in _NEVER_AWAITED or self._is_idle(each))
        ]

    def clock(self, now: int) -> Clock:
        holding = self.holding(now)
        shown = min(each.reached for each in holding) if holding else self._agreed(now)
        wanted = shown - self._timing.disorder if holding else shown
        self._shown.append((now, shown))
        # An idle input may have received data since we last polled it, so advance only to the
        # time that the others had shown before that poll.
        polled_at = min((e.empty_at for e in self._inputs if e not in holding), default=None)
        cutoff = now if polled_at is None else polled_at - _PATIENCE
        while len(self._shown) > 1 and self._shown[1][0] <= cutoff:
            self._shown.popleft()
        safe = self._shown[0][1] if self._shown[0][0] <= cutoff else 0
        if (reached := min(wanted, safe, now + DAY)) > self.watermark:
            self.watermark, self.advanced_at = reached, now
        self.now = self.watermark
        quiet = (polled_at or 0) - self.heard_at
        if not holding and quiet >= self._timing.idle and safe >= shown:
            return self._run_ahead(quiet)
        futures = [
            each.reached - self._timing.disorder
            for each in self._inputs
            if each.topic == "futures" and not self._is_idle(each)
        ]
        return Clock(self.watermark, self.watermark, min([self.watermark, *futures]))

    def _run_ahead(self, quiet: int) -> Clock:
        """In total silence a lone last event is judged, but it closes no futures window."""
        newest = max((ts for each in self._dated for ts in each.tail), default=0)
        start = self.watermark or newest
        self.now = start and start + quiet
        if quiet >= self._timing.settle_after:
            return Clock.settled(self.watermark)
        return Clock(self.watermark, max(self.now, newest and newest + quiet), self.now)

    def _is_idle(self, each: InputPartition) -> bool:
        return each.empty_at - each.advanced_at >= self._timing.idle

    def _agreed(self, now: int) -> int:
        """The newest time that an input believes, or that has another close to it."""
        live = abs(self.watermark - now) <= FAR_AHEAD
        latest = now + (FAR_AHEAD if live else DAY)
        times = [ts for each in self._dated for ts in each.tail if ts <= latest]
        times = sorted([*times, self.watermark])
        while len(times) > 1 and times[-1] - times[-2] > STEP:
            times.pop()
        return max([times[-1], *(each.clock for each in self._dated if each.clock <= latest)])
