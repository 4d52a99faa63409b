"""One input partition as the merger sees it: how far it has got, and whether it is caught up."""

from collections import deque

from cleancross.live.kafka.cluster import Slot
from cleancross.live.sequencer.chunks import Chunk, position_name
from cleancross.model.times import HOUR, SECOND

JUMP = HOUR  # one record alone cannot move time further than this
_CONFIRMATION_LASTS = 2 * SECOND


class InputPartition:
    def __init__(self, slot: Slot, position: int, clock: int) -> None:
        self.slot, self.name = slot, position_name(*slot)
        self.received = position  # the next offset to expect
        self.clock = clock  # event time, as far as the released chunks have shown
        self.tail: tuple[int, ...] = ()  # the last two times released
        self.weight = 0
        self.advanced_at = 0  # when it last brought a newer event
        self.empty_at = 0  # when the broker last had nothing more than we have released
        self.end = position  # where the broker last said that it ends
        self._waiting: deque[tuple[Chunk, int, tuple[int, ...]]] = deque()
        self._released = position
        self._clock_received = clock
        self._tail_received: tuple[int, ...] = ()
        self._ends: deque[tuple[int, int]] = deque(maxlen=64)

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def reached(self) -> int:
        """How far the input is complete. The next chunk may show that its clock ran ahead."""
        return min(self.clock, self._waiting[0][1]) if self._waiting else self.clock

    def caught_up(self, now: int) -> bool:
        """By the broker's recent word. Lag, and a broker that does not answer, are not silence."""
        return now - self.empty_at < _CONFIRMATION_LASTS and self._released >= self.end

    def receive(self, chunk: Chunk, now: int, watermark: int) -> None:
        if chunk.tail:
            if chunk.tail[-1] > self._clock_received and chunk.tail[-1] not in self._tail_received:
                self.advanced_at = now
            self._tail_received = (*self._tail_received, *chunk.tail)[-2:]
            self._clock_received = self._next_clock(chunk, now, watermark)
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
        self.end = end
        self._ends.append((end, asked_at))
        self._match_ends()

    def _match_ends(self) -> None:
        while self._ends and self._ends[0][0] <= self._released:
            self.empty_at = self._ends.popleft()[1]

    def _next_clock(self, chunk: Chunk, now: int, watermark: int) -> int:
        clock, last = self._clock_received, max(self._tail_received)
        before = min(self._tail_received) if len(self._tail_received) > 1 else 0
        believable = last - max(before, clock, watermark) <= JUMP or abs(last - now) <= JUMP
        shown = last if believable else before
        if chunk.complete_to is not None:
            shown = min(shown, chunk.complete_to)
        # Late records do not turn the clock back, unless they show it to have been misled.
        misled = last < clock - JUMP and clock > watermark + JUMP and last >= watermark
        return shown if misled else max(clock, shown)
