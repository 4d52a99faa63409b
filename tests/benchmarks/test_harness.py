"""The benchmarks' arithmetic and inputs. Nothing here is timed."""

import numpy as np
import pytest

import cleancross
from benchmarks.day import active_parts
from benchmarks.market import MILLISECOND, SECOND, Market, moments
from benchmarks.measure import Attempts, BenchmarkFailed, Usage, fastest_work
from benchmarks.order_flow import OrderFlow


def judged(folder, messages):
    path = folder / "events.jsonl"
    path.write_bytes(b"\n".join(value for batch in messages for value in batch.values))
    return list(cleancross.check(path).findings)


def test_a_run_is_lengthened_until_it_has_enough_work_and_start_up_is_subtracted():
    def run(size):
        return size * 1_000, Usage(5 + slowness * size / 50, 2 + slowness * size / 100, peak_mb=1)

    attempts = Attempts(run, opening=3, size=10, least=3)
    for slowness in (1, 2):  # noqa: B007
        attempts.add()
    rate = attempts.rate
    assert 3 <= rate.work.cpu < 6
    assert (rate.per_cpu_second, rate.per_second) == pytest.approx((100_000, 50_000))


def test_a_short_run_is_repeated_until_the_work_adds_up_and_the_fastest_counts():
    walls = iter([2.5, 2.25, 2.0, 1.1])
    runs, start_ups = [lambda: Usage(next(walls), 1.5, 1)], [lambda: Usage(1, 1, 1)]
    ((work, _),) = fastest_work(runs, start_ups, least=3, rounds=1)
    assert (work.wall, work.cpu) == (1, 0.5)


def test_a_burst_is_ten_times_the_mean_rate():
    times = moments(np.random.default_rng(0), 100_000)
    busiest = (times.searchsorted(times + 20 * MILLISECOND) - np.arange(len(times))).max()
    assert busiest / (20 * MILLISECOND) * SECOND / len(times) == pytest.approx(10, rel=0.03)


def test_the_market_has_the_planted_verdicts_and_a_wrong_one_is_noticed(tmp_path):
    market = Market(seconds=40, quotes_a_second=100)
    findings = judged(tmp_path, market.json_messages())
    verdicts = {f.subject: f.outcome for f in findings if f.check == "nbbo"}
    assert set(verdicts.values()) == {"pass", "fail"}
    market.check("cleancross", verdicts)
    with pytest.raises(BenchmarkFailed, match="1 of 40 NBBO verdicts wrong"):
        market.check("cleancross", verdicts | {"X7": "undetermined"})


def test_exactly_the_planted_orders_fail(tmp_path):
    flow = OrderFlow(seconds=2, events_a_second=1_500)
    findings = judged(tmp_path, flow.json_messages())
    assert {(f.subject, f.check) for f in findings if f.outcome != "pass"} == flow.failures
    assert len(flow.failures) == 4


def test_parts_that_were_merged_are_not_counted(tmp_path):
    parts = "20210106_1_1_0 20210106_2_2_0 20210106_1_2_1 20210106_3_3_0 20210107_2_2_0"
    for name in (*parts.split(), "tmp_insert_20210106_4_4_0", "detached"):
        (tmp_path / "store/abc/abcdef" / name).mkdir(parents=True)
    assert active_parts(tmp_path) == 3
