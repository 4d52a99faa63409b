"""The simulated market is believable, orderly and repeatable."""

import subprocess
import sys
from collections import Counter
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from cleancross.errors import SettingsError
from cleancross.model.prices import CENT, DOLLAR
from cleancross.model.quotes import COLUMNS
from cleancross.model.series import parse_series
from cleancross.model.times import SECOND, trading_day
from cleancross.simulator import TINY, simulate
from cleancross.simulator.products import PRODUCTS

STRIKE_STEPS = {product.name: product.strike_step for product in PRODUCTS}


def times(batch):
    return [r.event.ts for r in batch.records] + [t for q in batch.quotes for t in q.ts.tolist()]


def content(simulation):
    return [
        [r.body for r in batch.records]
        + [getattr(q, column).tobytes() for q in batch.quotes for column in COLUMNS]
        for batch in simulation.batches()
    ]


@pytest.fixture(scope="module")
def batches():
    return list(simulate(minutes=15, quotes=150_000, series=400, earlier_rules=False).batches())


@pytest.fixture(scope="module")
def nbbo(batches):
    return [event for b in batches for q in b.quotes if not q.venue for event in q.events()]


def test_put_call_parity_gives_one_forward_for_all_strikes(nbbo):
    """Call bid - put ask + strike <= forward <= call ask - put bid + strike, in every second."""
    calls, bounds, pairs = {}, {}, 0
    for quote in nbbo:
        series = parse_series(quote.series)
        # The planted scenes hold their quotes still, on strikes of their own.
        if series.strike % (STRIKE_STEPS[series.option_class] * CENT):
            continue
        key = quote.ts, series.root, series.expiry, series.strike
        if series.right == "C":
            calls[key] = quote
        elif call := calls.get(key):
            pairs += 1
            low, high = bounds.get((series.option_class, quote.ts // SECOND), (0, 10**12))
            bounds[series.option_class, quote.ts // SECOND] = (
                max(low, call.bid - quote.ask + series.strike),
                min(high, call.ask - quote.bid + series.strike),
            )
    assert pairs > 10 * len(bounds) > 10_000
    assert [key for key, (low, high) in bounds.items() if low > high] == []
    spx = [pair for (name, _), pair in bounds.items() if name == "SPX"]
    assert all(3_500 * DOLLAR < low < 4_000 * DOLLAR for low, _ in spx)
    assert np.median([high - low for low, high in spx]) < 2 * DOLLAR


def test_quotes_are_on_their_ticks_and_never_locked(nbbo):
    assert all(quote.bid < quote.ask for quote in nbbo)
    spx = {p for q in nbbo if q.series.startswith("SPX") for p in (q.bid, q.ask)}
    assert {price % ((5 if price < 3 * DOLLAR else 10) * CENT) for price in spx} == {0}


def test_batches_are_in_time_order_and_count_what_they_hold(batches):
    assert len(batches) > 3
    assert all(batch.read == len(times(batch)) for batch in batches)
    assert all(max(times(a)) < min(times(b)) for a, b in pairwise(batches))


def test_the_sizes_asked_for_are_the_sizes_made(batches, nbbo):
    kinds = Counter(record.event.type for batch in batches for record in batch.records)
    orders = {r.event.order_id for b in batches for r in b.records if r.event.type == "order"}
    assert 150_000 <= sum(batch.quote_count for batch in batches) < 175_000
    assert 200 <= kinds["cross"] < 380
    assert 2_000 <= len(orders) < 2_080
    assert 400 <= len({quote.series for quote in nbbo}) < 850


def test_a_seed_gives_the_same_day_every_time_and_another_seed_another():
    one = simulate(**TINY, seed=3)
    assert content(one) == content(one) == content(simulate(**TINY, seed=3))
    assert content(one) != content(simulate(**TINY, seed=4))


def test_several_days_skip_weekends_and_holidays_and_never_reuse_a_subject():
    simulation = simulate(**TINY, day=date(2021, 1, 15), days=3, earlier_rules=False)
    days = {trading_day(ts) for batch in simulation.batches() for ts in times(batch)}
    assert days == {date(2021, 1, 15), date(2021, 1, 19), date(2021, 1, 20)}
    assert len({plant.subject for plant in simulation.planted}) == len(simulation.planted)


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        ({"day": date(2021, 1, 18)}, "not a trading day; the next is 2021-01-19"),
        ({"day": date(2019, 12, 31)}, "2020-01-02 or later"),
        ({"day": date(9999, 12, 31)}, "in the future"),
        ({"minutes": 5}, "minutes must be from 15 to 390"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_an_impossible_plan_is_refused(plan, cause):
    with pytest.raises(SettingsError, match=cause):
        simulate(**plan)


def test_the_simulator_runs_without_importing_the_rules_or_the_engine(tmp_path):
    script = """
import sys
from cleancross.simulator import TINY, simulate
from cleancross.simulator.writing import write_folder
write_folder(simulate(**TINY), sys.argv[1], "csv")
print(*sorted({name.split(".")[1] for name in sys.modules if name.startswith("cleancross.")}))
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    imported = set(run.stdout.split())
    assert "feeds" in imported, run.stderr
    assert not imported & {"rules", "engine", "judging"}
