"""Event time for one tape partition, from the state of its input partitions and the wall clock."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from cleancross.engine.clock import Clock
from cleancross.live.sequencer.input_partition import JUMP, InputPartition
from cleancross.model.times import DAY, MILLISECOND

# No price verdict waits for these once they are caught up.
_NEVER_AWAITED = ("futures", "reference")
# Records sent together may reach their topics this far apart.
_PATIENCE = 50 * MILLISECOND


@dataclass(frozen=True)
class Timing:
    idle: int
    disorder: int
    settle_after: int  # of total silence, all that is pending is judged


class Timekeeper:
    def __init__(
        self, input_partitions: Sequence[InputPartition], timing: Timing, watermark: int, now: int
    ) -> None:
        self._input_partitions, self._timing = input_partitions, timing
        self.watermark = self.now = watermark
        self.heard_at = now  # when any input partition last brought an event
        self._shown: deque[tuple[int, int]] = deque()  # wall time, and the time shown by then

    def holding(self, now: int) -> list[InputPartition]:
        """The input partitions that the others must not overtake."""
        return [
            input_partition
            for input_partition in self._input_partitions
            if input_partition
            or not input_partition.caught_up(now)
            or not (input_partition.slot[0] in _NEVER_AWAITED or self._is_idle(input_partition))
        ]

    def clock(self, now: int) -> Clock:
        holding = self.holding(now)
        shown = min(
            (input_partition.reached for input_partition in holding), default=self._believed(now)
        )
        wanted = shown - self._timing.disorder if holding else shown
        self._shown.append((now, shown))
        # A silent input vouches only for what the others had shown before it was found empty.
        vouched_at = min(
            (ln.empty_at for ln in self._input_partitions if ln not in holding), default=None
        )
        cutoff = now if vouched_at is None else vouched_at - _PATIENCE
        while len(self._shown) > 1 and self._shown[1][0] <= cutoff:
            self._shown.popleft()
        vouched = self._shown[0][1] if self._shown[0][0] <= cutoff else 0
        self.watermark = max(self.watermark, min(wanted, vouched, now + DAY))
        self.now = self.watermark
        quiet = (vouched_at or 0) - self.heard_at
        if not holding and quiet >= self._timing.idle and vouched >= shown:
            return self._run_ahead(quiet)
        talking = [
            input_partition.reached - self._timing.disorder
            for input_partition in self._input_partitions
            if input_partition.slot[0] == "futures" and not self._is_idle(input_partition)
        ]
        return Clock(self.watermark, self.watermark, min([self.watermark, *talking]))

    def _run_ahead(self, quiet: int) -> Clock:
        # The very first event has no second to vouch for it, and must still be judged.
        start = self.watermark or max(
            (ts for input_partition in self._input_partitions for ts in input_partition.tail),
            default=0,
        )
        self.now = start and start + quiet
        if quiet >= self._timing.settle_after:
            return Clock.settled(self.watermark)
        return Clock(self.watermark, self.now, self.now)

    def _is_idle(self, input_partition: InputPartition) -> bool:
        return input_partition.empty_at - input_partition.advanced_at >= self._timing.idle

    def _believed(self, now: int) -> int:
        """The newest time that has another near it, or the wall clock."""
        times = [
            ts
            for input_partition in self._input_partitions
            for ts in input_partition.tail
            if ts <= now + DAY
        ]
        times = sorted([*times, self.watermark])
        while len(times) > 1 and times[-1] - times[-2] > JUMP and abs(times[-1] - now) > JUMP:
            times.pop()
        return max(
            times[-1],
            *(
                input_partition.clock
                for input_partition in self._input_partitions
                if input_partition.clock <= now + DAY
            ),
            0,
        )
