"""One partition of the live pipeline without Kafka, on a clock that the test turns."""

import json
from collections import Counter, deque

import msgspec

from cleancross.engine.clock import Clock
from cleancross.live.kafka.tape import Frame, encode, frame_at
from cleancross.live.kafka.topics import INPUTS, RULINGS, Layout
from cleancross.live.processor.checkpoints import newest_whole, pieces_of
from cleancross.live.processor.partition_state import Processing
from cleancross.live.sequencer.intake import Intake
from cleancross.live.sequencer.merger import Merger
from cleancross.live.sequencer.watermark import Timing
from cleancross.live.settings import LiveSettings
from cleancross.live.sink.rejudge import rule_on
from cleancross.model.changes import Changes
from cleancross.model.events import TOPICS
from cleancross.model.packing import QuoteUnpacker
from cleancross.model.policy import Policy
from cleancross.model.records import Tally
from cleancross.model.times import MILLISECOND, SECOND, parse_time
from cleancross.rules.rulebook import Rulebook
from cleancross.store.change_rows import judged_by
from cleancross.store.pipeline_state import write_gaps

SUNDAY = parse_time("2025-06-01T12:00:00Z")  # no feed is expected
TICK = 50 * MILLISECOND


def topic_for(event):
    return event["feed"] if event["type"] == "heartbeat" else TOPICS[event["type"]]


class Workbench:
    def __init__(self, store=None, policy=None, *, now=SUNDAY, **live):
        self.store, self.policy, self.rulebook = store, policy or Policy(), Rulebook()
        self.live, self.now = LiveSettings(**live), now
        slots = Layout(dict.fromkeys((*INPUTS, "rerouted", RULINGS, "tape"), 1)).inputs_of(0)
        origin = Frame(offset=-1, previous=-1, at=0, clock=Clock.at(0), now=0, positions={})
        timing = Timing(SECOND, 100 * MILLISECOND, self.policy.futures_window + SECOND)
        self.merger = Merger(slots, timing, "", origin, 0, now)
        self._intake = Intake(0, 1, "", self.rulebook, {})
        self._unpack = QuoteUnpacker()
        self.processing = self._processing(None)
        self.topics = {name: [] for name, _ in slots}
        self.stalled = set()  # topics whose messages the broker has and we have not fetched
        self.broker_up = True
        self.frames, self.changes = [], []
        self.rejudge_results = deque()  # answered, and not yet back on their topic
        self.prompt_archive = True

    def send(self, *events, topic=None):
        for event in events:
            raw = event if isinstance(event, bytes) else json.dumps(event).encode()
            self.topics[topic or topic_for(event)].append(raw)

    def run(self, seconds, step=TICK):
        for _ in range(round(seconds * SECOND / step)):
            self.tick(step)

    def tick(self, step=TICK):
        self.now += step
        while self.rejudge_results and self.prompt_archive:
            self.topics[RULINGS].append(self.rejudge_results.popleft())
        for slot, input_partition in self.merger.input_partitions.items() if self.broker_up else ():
            messages, start = self.topics[slot[0]], input_partition.received
            if len(messages) > start and slot[0] not in self.stalled:
                offsets = range(start, len(messages))
                for chunk in self._intake.chunks(slot, messages[start:], offsets, ()):
                    self.merger.receive(slot, chunk, self.now)
            input_partition.confirm(len(messages), self.now)
        if cut := self.merger.cut(self.now):
            self._process(frame_at(encode(cut[0]), cut[0].offset))

    def settle(self):
        self.prompt_archive = True
        self.run(0.5)
        self.run(self.policy.futures_window_seconds + 4, SECOND)
        for _ in range(50):
            rejudge_requests = self.processing.engine.rejudge_requests
            if not (rejudge_requests.outstanding or rejudge_requests.doubts):
                return
            self.run(0.1)
        raise AssertionError("the engine never stopped asking the archive")

    def restored(self):
        """A second processor, from a checkpoint of this one."""
        return self._processing(newest_whole(pieces_of(self.processing.checkpoint())))

    @property
    def alerts(self):
        return [alert for changes in self.changes for alert in changes.alerts]

    @property
    def health(self):
        return [(h.condition, h.subject, h.status) for c in self.changes for h in c.health]

    @property
    def findings(self):
        latest = {(f.key, f.check): f for changes in self.changes for f in changes.findings}
        standing = (finding for finding in latest.values() if not finding.withdrawn)
        return sorted(standing, key=lambda f: (parse_time(f.ts), f.key, f.check))

    @property
    def passes(self):
        total = Counter()
        for count in (count for changes in self.changes for count in changes.passes):
            total[msgspec.structs.astuple(count)[:3]] += count.count
        return {name: count for name, count in total.items() if count}

    @property
    def tally(self):
        total = Tally()
        for tally in (tally for changes in self.changes for tally in changes.tallies.values()):
            total.add(tally)
        return total

    def _processing(self, saved):
        return Processing((0, 1), self.policy, self.rulebook, self.live, saved)

    def _process(self, frame):
        result = self.processing.step(frame, archived=self.store is not None)
        changes = result.changes if result else Changes()
        self.frames.append(frame)
        self.changes.append(changes)
        if self.store is not None:
            if frame.has_events:
                self.store.write_batch(frame.batch(self._unpack), frame.at, self.rulebook)
            write_gaps(self.store, frame.gaps, 0, 1, frame.at)
            self.store.write_changes(
                changes, frame.at, "tape", judged_by(self.policy, self.rulebook.version)
            )
            for request in changes.rejudge_requests:
                arrived_by = frame.at + sum(frame.read.values())
                found = rule_on(request, arrived_by, self.store, self.policy, self.rulebook)
                self.rejudge_results += map(encode, found)
