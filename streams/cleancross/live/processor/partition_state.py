"""One partition's engine and health, stepped by frames. It knows nothing of Kafka."""

import msgspec

from cleancross.engine import checkpoint
from cleancross.engine.engine import Engine
from cleancross.live.kafka.tape import Frame, Notice
from cleancross.live.kafka.topics import partition_of
from cleancross.live.monitoring.feed_health import Health, HealthState
from cleancross.live.settings import LiveSettings
from cleancross.model.changes import Changes, RejudgeResult
from cleancross.model.policy import Policy
from cleancross.model.records import Tally
from cleancross.rules.rulebook import Rulebook


class Checkpoint(msgspec.Struct):
    last: int  # the offset of the last frame taken in
    engine: checkpoint.SavedEngine
    health: HealthState


class Processing:
    def __init__(
        self,
        place: tuple[int, int],
        policy: Policy,
        rulebook: Rulebook,
        live: LiveSettings,
        saved: Checkpoint | None = None,
    ) -> None:
        """`place` is this partition's number, and how many there are."""
        self.partition, partitions = place
        self.last = saved.last if saved else -1
        self.engine = (
            checkpoint.restore(saved.engine, policy, rulebook, live.look_back)
            if saved
            else Engine(policy, rulebook, live.look_back)
        )
        expected = [
            feed
            for feed in live.expected_feeds
            if partition_of(feed.split(":")[1], partitions) == self.partition
        ]
        self.health = Health(saved.health if saved else HealthState(), place[0], live, expected)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.last, checkpoint.save(self.engine), self.health.state)

    def step(self, frame: Frame, *, archived: bool = True) -> Changes:
        if frame.previous > self.last:
            frame.notices.append(_gap(self.partition, self.last, frame))
        changes = self.engine.step(frame.batch(), frame.clock, frame.at, frame.rejudge_results)
        for source, read in frame.read.items():
            tally = changes.tallies.setdefault(source, Tally())
            tally.add(Tally(read=read, accepted=frame.quoted.get(source, 0)))
        if not archived:
            for request in changes.rejudge_requests:
                self.engine.rejudge_requests.answered(RejudgeResult(request=request, subjects=()))
            if changes.rejudge_requests:
                frame.notices.append(_NO_ARCHIVE)
            changes.rejudge_requests = []
        changes.health = self.health.step(frame, changes, self.engine)
        self.last = frame.offset
        return changes


_NO_ARCHIVE = Notice(
    "no_archive",
    "store",
    "events came too late for the look-back, and with --store none nothing can judge them again",
)


def _gap(partition: int, last: int, frame: Frame) -> Notice:
    reason = (
        f"frames {last + 1} to {frame.previous} of tape partition {partition} were gone before the "
        "processor read them; publish the events of that time again"
    )
    return Notice("tape_gap", f"processor {partition}", reason)
