"""However events arrive, the final findings are those of `check`."""

import json
import os
import random
from collections import defaultdict
from pathlib import Path

import pytest

from cleancross.judging.batch import judge
from cleancross.model.policy import Policy
from cleancross.model.times import SECOND, parse_time
from cleancross.rules.rulebook import Rulebook
from cleancross.simulator import TINY, simulate
from tests.store.tangled_days import tangled_days
from tests.support.events import batch_of, clean_rfc, cross, futures, order, quiet_market
from tests.support.pipeline import events_of
from tests.support.stores import opened
from tests.support.workbench import Workbench

CASES = Path(__file__).parents[1] / "cases"
SEEDS = range(int(os.environ.get("CHAOS_RUNS", 2)))


def disordered(events, dice, how):
    """Among equal times the later record wins, so those alone keep their order."""
    times = [parse_time(event["ts"]) for event in events]
    if how == "shuffled":
        delays = [dice.randrange(10**16) for _ in events]
    elif how == "stragglers":
        lates = (0.2, 70, 600, 3_600, 200_000)
        delays = [dice.choice(lates) * SECOND * (dice.random() < 0.1) for _ in events]
    else:
        behind = defaultdict(lambda: dice.choice((0, 30, 400, 90_000)) * SECOND)
        delays = [behind[event["type"]] for event in events]
    ties = defaultdict(list)
    for ts, event in zip(reversed(times), reversed(events), strict=True):
        ties[ts].append(event)
    order = sorted(range(len(events)), key=lambda index: times[index] + int(delays[index]))
    return [ties[times[index]].pop() for index in order]


def feed(bench, events, dice, groups):
    size = len(events) // groups
    while events:
        count = dice.randint(1, 2 * size)
        bench.send(*events[:count])
        events = events[count:]
        bench.prompt_archive = dice.random() < 0.5
        bench.run(0.15)
        if dice.random() < 0.7:
            bench.run(dice.choice((2, 2, 70)), 2 * SECOND)
        if dice.random() < 0.3:
            bench.processing = bench.restored()
    bench.settle()


def assert_as_check(bench, events):
    with judge([batch_of(events)], Policy(), Rulebook()) as results:
        expected = {(f.subject, f.key, f.check): f for f in results.findings()}
        passes = {(p.trading_day, p.option_class, p.check): p.count for p in results.passes}
        rejected = sorted(reject.raw for reject in results.rejects())
    assert {(f.subject, f.key, f.check): f for f in bench.findings} == expected
    assert bench.passes == passes
    assert sorted(reject.raw for each in bench.changes for reject in each.rejects) == rejected
    assert bench.tally.rejected == len(rejected)
    assert bench.tally.reconciles and bench.tally.read == len(events)
    revisions = defaultdict(list)
    for alert in bench.alerts:
        revisions[alert.alert_id].append(alert)
    for history in revisions.values():
        assert [alert.revision for alert in history] == list(range(1, len(history) + 1))
    standing = {(key, check) for key, history in revisions.items() for check in history[-1].checks}
    failing = (f for f in expected.values() if f.outcome == "fail" and f.answer is None)
    assert standing == {(finding.key, finding.check) for finding in failing}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("how", ["shuffled", "stragglers", "topics behind"])
def test_tangled_days(tmp_path, monkeypatch, how, seed):
    monkeypatch.setattr("cleancross.engine.rejudge_requests.ORDERS_PER_REQUEST", 4)
    dice, events = random.Random(seed), tangled_days(seed, days=(1, 3)[seed % 2])
    with opened(tmp_path / "store") as store:
        bench = Workbench(store, look_back_seconds=dice.choice((0, 120, 900)))
        feed(bench, disordered(events, dice, how), dice, 12)
    assert_as_check(bench, events)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[::2])
@pytest.mark.parametrize("how", ["shuffled", "stragglers"])
def test_a_simulated_day_with_every_check(tmp_path, how, seed):
    dice, events = random.Random(seed), events_of(simulate(seed=seed, **TINY))
    with opened(tmp_path / "store") as store:
        bench = Workbench(store, look_back_seconds=dice.choice((0, 120, 900)))
        feed(bench, disordered(events, dice, how), dice, 5)
    assert_as_check(bench, events)


@pytest.mark.slow
def test_publishing_everything_again_changes_no_alert(tmp_path):
    events = events_of(simulate(**TINY))
    with opened(tmp_path / "store") as store:
        bench, said = Workbench(store, look_back_seconds=60), []
        for _ in range(2):
            bench.send(*events)
            bench.settle()
            said.append(len(bench.alerts))
    assert_as_check(bench, events * 2)
    assert said[0] == said[1] > 0


DAYS_LATER = [event for second in (0, 5, 10) for event in quiet_market(3 * 86_400 + second)]
AN_HOUR_OF_ORDERS = [
    event
    for n in range(0, 3_600, 60)
    for event in (*quiet_market(n), order(n + 1, f"O{n}"), order(n + 2, f"O{n}", quantity=0))
]
VX = {"symbol": "VXG1", "price": "25.00", "revision": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    "sendings",
    [
        pytest.param([clean_rfc(), DAYS_LATER, [cross(call="51.40")]], id="a late conflict"),
        pytest.param([clean_rfc(), DAYS_LATER, [cross(-1)]], id="one that the newcomer wins"),
        pytest.param([AN_HOUR_OF_ORDERS] * 3, id="an hour published again"),
        pytest.param([AN_HOUR_OF_ORDERS, DAYS_LATER, AN_HOUR_OF_ORDERS], id="days later"),
        pytest.param([clean_rfc(), [futures(**VX)]], id="a correction of class"),
        pytest.param([clean_rfc(), DAYS_LATER, [futures(**VX)]], id="a late one"),
        pytest.param([[futures(**VX)], DAYS_LATER, clean_rfc()], id="before its original"),
    ],
)
def test_the_books_balance(tmp_path, sendings):
    with opened(tmp_path / "store") as store:
        bench = Workbench(store)
        for events in sendings:
            bench.send(*events)
            bench.settle()
    assert_as_check(bench, [event for events in sendings for event in events])


@pytest.mark.parametrize("case", sorted(CASES.glob("*.json")), ids=lambda path: path.stem)
def test_each_rule_case_sent_at_once(case):
    events, bench = json.loads(case.read_text())["events"], Workbench()
    bench.send(*events)
    bench.settle()
    assert_as_check(bench, events)
