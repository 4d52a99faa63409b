"""One partition's engine and health, stepped by frames. It knows nothing of Kafka."""

import logging
from functools import partial

import msgspec

from cleancross.engine import checkpoint
from cleancross.engine.engine import Engine
from cleancross.live.kafka.tape import Bookmark, Frame, Notice, Result, span_of
from cleancross.live.kafka.topics import INPUTS, partition_of
from cleancross.live.monitoring.feed_health import Health, HealthState
from cleancross.live.monitoring.health_alerts import set_aside_notice
from cleancross.live.settings import LiveSettings
from cleancross.model.changes import Changes, RejudgeResult
from cleancross.model.packing import QuoteUnpacker
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Gap, Tally
from cleancross.rules.rulebook import Rulebook

log = logging.getLogger(__name__)

_NOTHING = Changes()
_NO_ARCHIVE = Notice(
    "no_archive",
    "store",
    "events came too late for the look-back, and with --store none nothing can judge them again",
)
_UNTIL_REFILLED = "Checks that need them are undetermined, unless the archive has them"


class Checkpoint(msgspec.Struct):
    last: int  # the offset of the last frame taken in
    engine: checkpoint.SavedEngine
    health: HealthState
    # Format 1 lacks the rest.
    bookmark: Bookmark | None = None
    topic_ids: dict[str, str] = {}
    result_at: int = -1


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
        self._new_engine = partial(Engine, policy, rulebook, live.look_back)
        self._subject = f"processor {self.partition}"
        self._unpack = QuoteUnpacker()
        self._lost_state = False
        if saved is None:
            self.engine, health = self._new_engine(), HealthState()
            self.last, self._result_at = -1, 0
            self.bookmark: Bookmark | None = Bookmark()
            self._topic_ids: dict[str, str] = {}
        else:
            self.engine = checkpoint.restore(saved.engine, policy, rulebook, live.look_back)
            self.last, self._result_at, health = saved.last, saved.result_at, saved.health
            self.bookmark, self._topic_ids = saved.bookmark, saved.topic_ids
        expected = [
            feed
            for feed in live.expected_feeds
            if partition_of(feed.split(":")[1], partitions) == self.partition
        ]
        self.health = Health(health, self.partition, live, expected)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            self.last,
            checkpoint.save(self.engine),
            self.health.state,
            self.bookmark,
            self._topic_ids,
            self._result_at,
        )

    def resume_without_state(self) -> None:
        """The frames before the next one were judged, but their checkpoint is gone."""
        self._lost_state = True

    def step(self, frame: Frame, *, archived: bool = True) -> Result | None:
        """None if the frame changed nothing."""
        missed, batch = self._missed(frame), frame.batch(self._unpack)
        batch.gaps = [*missed, *batch.gaps]
        try:
            for seed in frame.seeds:
                self.engine.seed(seed)
            changes = self.engine.step(batch, frame.clock, frame.at, frame.rejudge_results)
        except Exception as fault:
            changes, forgotten = self._start_again(frame, batch, fault)
            # Were the archive's own answer at fault, asking again would never end.
            missed += [] if frame.seeds or frame.rejudge_results else forgotten
        for source, read in frame.read.items():
            tally = changes.tallies.setdefault(source, Tally())
            tally.add(Tally(read=read, accepted=frame.quoted.get(source, 0)))
        if set_aside := [reject for reject in changes.rejects if reject.set_aside]:
            frame.notices.append(set_aside_notice(set_aside, self._subject))
        if not archived and changes.rejudge_requests:
            for request in changes.rejudge_requests:
                self.engine.rejudge_requests.answered(RejudgeResult(request=request, subjects=()))
            frame.notices.append(_NO_ARCHIVE)
            changes.rejudge_requests = []
        changes.health = self.health.step(frame, changes, self.engine)
        self.last, self._topic_ids = frame.offset, frame.topic_ids
        self.bookmark = frame.bookmark
        if changes == _NOTHING and not missed:
            return None
        previous_at, self._result_at = self._result_at, frame.at
        arrived_by = frame.at + sum(frame.read.values())
        return Result(frame.offset, frame.at, changes, arrived_by, previous_at, missed)

    def _missed(self, frame: Frame) -> list[Gap]:
        if self._lost_state:
            self._lost_state, before = False, frame.before or frame.bookmark
            return self._forgotten(frame, before, before, "its checkpoint was gone")
        gaps = frame.gaps_after(self.last, self.bookmark, "part of the tape was lost")
        if gaps:
            reason = (
                f"frames of tape partition {self.partition} were gone before the processor read "
                f"them, with {span_of(gaps)}. {_UNTIL_REFILLED}"
            )
            frame.notices.append(Notice("tape_gap", self._subject, reason))
        return gaps

    def _forgotten(self, frame: Frame, since: Bookmark, until: Bookmark, cause: str) -> list[Gap]:
        gaps = [since.gap_up_to(until, feed, "the engine lost its state") for feed in INPUTS]
        reason = (
            f"the engine of partition {self.partition} started again, because {cause}. It lacks "
            f"the market up to {span_of(gaps).rpartition(' ')[2]}. {_UNTIL_REFILLED}"
        )
        frame.notices.append(Notice("state_lost", self._subject, reason))
        return gaps

    def _start_again(
        self, frame: Frame, batch: Batch, fault: Exception
    ) -> tuple[Changes, list[Gap]]:
        """The engine sets aside a record that raises. After any other fault it cannot be trusted.

        The sink archives the frame regardless, so the archive can judge it for the new engine.
        """
        log.warning("the engine failed on frame %d", frame.offset, exc_info=fault)
        since = frame.before or frame.bookmark
        gaps = self._forgotten(frame, since, frame.bookmark, f"it raised {fault!r:.300}")
        self.engine = self._new_engine()
        remains = Batch(rejects=batch.rejects, gaps=[*batch.gaps, *gaps])
        changes = self.engine.step(remains, frame.clock, frame.at)
        for record in batch.records:
            changes.tallies.setdefault(record.place.source, Tally()).accepted += 1
        for orders in batch.orders:
            changes.tallies.setdefault(orders.source, Tally()).accepted += len(orders)
        return changes, gaps
