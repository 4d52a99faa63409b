"""Random combinations of faults, drawn from a seed, while a day's events flow.

`make chaos` sets CHAOS_RUNS, the number of seeds, and CHAOS_SEED is the first. Otherwise there is
one short run.
"""

import os
import signal
import time
from functools import partial

import pytest

from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER, SINK
from cleancross.live.kafka.topics import CHECKPOINTS, INPUTS, INTERNAL
from cleancross.live.monitoring.health_alerts import LOSSES
from cleancross.model.times import HOUR, parse_time
from tests.support.events import nbbo
from tests.support.polling import wait_until
from tests.support.stores import new_database, opened, url_of

FIRST_SEED, RUNS = int(os.environ.get("CHAOS_SEED", 0)), int(os.environ.get("CHAOS_RUNS", 1))
ROUNDS = 20 if "CHAOS_RUNS" in os.environ else 6
FAULTS_A_ROUND = 3
ROUND_SECONDS = 0.7
ROUNDS_A_REST = 5


class Faults:
    """Each fault is a generator: it does its harm, yields, and undoes it a few rounds later."""

    def __init__(self, pipeline, kafka, server, dice):
        self.pipeline, self.kafka, self.server, self.dice = pipeline, kafka, server, dice
        self.roles = [(), ("--role", dice.choice((SEQUENCER, PROCESSOR, SINK)))]
        self.workers = [pipeline.start(*flags) for flags in self.roles]
        self.due = []  # the events of this round
        self.drawn = []
        self._lasting = []  # the round in which each ends, its target, and its generator

    def inject(self, now):
        kinds = [  # weight, target, fault. A target has one fault at a time
            *((3, n, self.kill_worker) for n in (0, 1)),
            *((1, n, self.stop_worker) for n in (0, 1)),
            *((3, n, self.freeze_worker) for n in (0, 1)),
            (4, "store", self.kill_store),
            (3, "store", self.freeze_store),
            (1, "store", self.lose_store),
            (0.5, "broker", self.restart_broker),
            (4, "broker", self.freeze_broker),
            (2, None, self.lose_checkpoints),
            (4, None, self.delay_events),
            (3, None, self.repeat_events),
            (3, None, self.misdate_a_quote),
            (3, None, self.garbage),
            (1, None, self.huge_garbage),
            (3, None, self.foreign_message),
        ]
        busy = {target for _, target, _ in self._lasting}
        chosen = []
        for _ in range(FAULTS_A_ROUND):
            free = [kind for kind in kinds if kind[1] is None or kind[1] not in busy]
            chosen += self.dice.choices(free, [weight for weight, _, _ in free])
            busy.add(chosen[-1][1])
        # The broker's come last, since the others and this round's events need it.
        for _, target, fault in sorted(chosen, key=lambda kind: kind[1] == "broker"):
            if target == "broker":
                self.send()
            self.drawn.append(fault.__name__)
            harm = fault(target) if isinstance(target, int) else fault()
            next(harm)
            rounds = 0 if target == "broker" else self.dice.choice((0, 0, 1, 4))
            self._lasting.append((now + rounds, target, harm))
        self.send()

    def send(self):
        if self.due:
            self.pipeline.send(self.due)
        self.due = []

    def heal(self, now):
        ended = [fault for fault in self._lasting if fault[0] <= now]
        self._lasting = [fault for fault in self._lasting if fault[0] > now]
        for _, _, harm in sorted(
            ended, key=lambda fault: (fault[1] != "broker", fault[1] != "store")
        ):
            next(harm, None)

    def await_working(self):
        """So that faults strike workers that are at work, and not ones that are still starting."""
        busy = {target for _, target, _ in self._lasting}
        for number in set(range(len(self.workers))) - busy if "store" not in busy else ():
            wait_until(partial(self._is_working, number), f"worker {number} to start")

    def _is_working(self, number):
        worker = self.workers[number]
        ended, started = worker.process.poll() is not None, '"running ' in worker.log
        # A worker cannot start while Kafka or the store is away. Once started, it must not end.
        assert not (ended and started), worker.log
        if ended:
            self._replace(number)
        return started

    def _replace(self, number):
        self.workers[number].kill()
        self.workers[number] = self.pipeline.start(*self.roles[number])

    def kill_worker(self, number):
        self.workers[number].kill()
        yield
        self._replace(number)

    def stop_worker(self, number):
        self.workers[number].process.terminate()
        yield
        self._replace(number)

    def freeze_worker(self, number):
        process = self.workers[number].process
        process.send_signal(signal.SIGSTOP)
        yield
        process.send_signal(signal.SIGCONT)

    def kill_store(self):
        self.server.kill()
        yield
        self.server.start()

    def freeze_store(self):
        yield from _frozen(self.server.runner.pid)

    def lose_store(self):
        for worker in self.workers:
            worker.kill()
        with opened(self.pipeline.store) as store:
            store.query(f"DROP DATABASE {self.pipeline.store.rpartition('/')[2]} SYNC")
        yield
        for number in range(len(self.workers)):
            self._replace(number)

    def restart_broker(self):
        self.kafka.kill()
        yield
        self.kafka.start()

    def freeze_broker(self):
        yield from _frozen(self.kafka.runner.pid)

    def lose_checkpoints(self):
        self.pipeline.expire((CHECKPOINTS, self.dice.randrange(2)))
        yield

    def delay_events(self):
        kind = self.dice.choice(("nbbo", "book", "cross", "futures", "order"))
        late = [event for event in self.due if event["type"] == kind]
        self.due = [event for event in self.due if event["type"] != kind]
        yield
        self.pipeline.send(late)

    def repeat_events(self):
        start = self.dice.randrange(len(self.pipeline.sent) + 1)
        self.pipeline.send(self.pipeline.sent[start : start + 200])
        yield

    def misdate_a_quote(self):
        ts = parse_time((self.due or self.pipeline.sent)[-1]["ts"])
        quote = nbbo(ts + self.dice.choice((1, 5, 48)) * HOUR, "SPXW  301220C09000000")
        self.due.insert(self.dice.randrange(len(self.due) + 1), quote)
        yield

    def garbage(self):
        self.pipeline.send_raw(self.dice.choice(INPUTS), [b"?" + self.dice.randbytes(40)])
        yield

    def huge_garbage(self):
        self.pipeline.send_raw(self.dice.choice(INPUTS), [b"?" + self.dice.randbytes(3 * 2**20)])
        yield

    def foreign_message(self):
        raw = self.dice.choice((b"ccx\x01", b"")) + self.dice.randbytes(40)
        self.pipeline.send_raw(self.dice.choice(INTERNAL), [raw], garbage=False)
        yield


def _frozen(pid):
    """A server in a container has no process of ours to stop."""
    if pid:
        os.kill(pid, signal.SIGSTOP)
    yield
    if pid:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("dice", range(FIRST_SEED, FIRST_SEED + RUNS), indirect=True)
def test_faults_in_combination_change_no_finding(make_pipeline, kafka, server, dice, day, request):
    pipeline = make_pipeline(url_of(server, new_database()))
    pipeline.create_topics()
    faults, size = Faults(pipeline, kafka, server, dice), -(-len(day) // ROUNDS)
    try:
        for now in range(ROUNDS):
            faults.await_working()
            faults.due = day[now * size : (now + 1) * size]
            faults.inject(now)
            time.sleep(ROUND_SECONDS)
            faults.heal(now)
            # Else the workers might spend the whole day rejoining their groups.
            if now % ROUNDS_A_REST == 0:
                faults.heal(float("inf"))
                faults.await_working()
                pipeline.await_caught_up(SEQUENCER, PROCESSOR)
    finally:
        faults.heal(float("inf"))
    faults.await_working()
    pipeline.close()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert not pipeline.conditions() & set(LOSSES), faults.drawn
    request.node.user_properties.append(("faults", faults.drawn))
