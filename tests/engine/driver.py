"""An engine stepped by hand, which is restored from a checkpoint before every step."""

from collections import Counter

import msgspec

from cleancross.engine import checkpoint
from cleancross.engine.clock import Clock, LookBack
from cleancross.engine.engine import Engine
from cleancross.model.policy import Policy
from cleancross.model.records import Tally
from cleancross.rules.rulebook import Rulebook
from tests.support.events import at, batch_of, outcomes

DAY = 86_400


def saved(engine):
    return msgspec.msgpack.encode(checkpoint.save(engine))


def restored(engine, policy=None):
    state = msgspec.msgpack.decode(saved(engine), type=checkpoint.SavedEngine)
    return checkpoint.restore(state, policy or engine.world.policy, Rulebook(), engine.look_back)


class Driver:
    def __init__(self, policy=None, look_back=None):
        self.engine = Engine(policy or Policy(), Rulebook(), look_back or LookBack())
        self.changes = []
        self.clock = Clock.at(0)

    def step(
        self,
        *events,
        to=None,
        clock=None,
        results=(),
        seeds=(),
        gaps=(),
        corrections=(),
        unstored=(),
    ):
        """`to` moves the clock, in seconds from 11:00."""
        self.clock = clock or (self.clock if to is None else Clock.at(at(to)))
        self.engine = restored(self.engine)
        for seed in seeds:
            self.engine.seed(seed)
        batch = batch_of(events, f"step {len(self.changes)}")
        batch.gaps, batch.corrections = list(gaps), batch_of(corrections).records
        batch.unstored = [(record, "no room") for record in batch_of(unstored).records]
        self.changes.append(self.engine.step(batch, self.clock, len(self.changes) + 1, results))
        return self.changes[-1]

    def every(self, name):
        return [item for changes in self.changes for item in getattr(changes, name)]

    @property
    def findings(self):
        latest = {(f.key, f.check): f for f in self.every("findings")}
        return {(f.subject, f.check): f for f in latest.values() if not f.withdrawn}

    @property
    def outcomes(self):
        return outcomes(self.findings.values())

    @property
    def alerts(self):
        return [(alert.subject, alert.revision, alert.status) for alert in self.every("alerts")]

    @property
    def passes(self):
        total = Counter()
        for passed in self.every("passes"):
            total[passed.check] += passed.count
        return {check: count for check, count in total.items() if count}

    @property
    def tally(self):
        total = Tally()
        for changes in self.changes:
            for tally in changes.tallies.values():
                total.add(tally)
        return total.accepted, total.duplicate, total.rejected
