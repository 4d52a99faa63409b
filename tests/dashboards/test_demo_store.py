"""The panels on the demo's store, against what Python makes of the same findings."""

import subprocess
import sys
from collections import Counter, defaultdict
from datetime import date
from types import SimpleNamespace

import pytest

from cleancross.judging.files import check_files
from cleancross.model.times import day_end, day_start, parse_time
from cleancross.settings import Settings
from cleancross.simulator import simulate
from cleancross.store import open_store
from tests.support.grafana import Page

pytestmark = pytest.mark.slow

DAY = date(2021, 1, 6)
COLUMNS = ("present", "timing", "sides", "quantity", "contract", "report")
FUTURES_CHECKS = [f"futures_{name}" for name in COLUMNS]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    subprocess.run([sys.executable, "-m", "cleancross", "demo"], cwd=folder, check=True)
    with open_store(str(folder / "cleancross-demo/store"), Settings(), create=False) as store:
        subjects = defaultdict(dict)
        with check_files([folder / "cleancross-demo/day"], Settings()) as checked:
            for finding in checked.results.findings():
                if finding.trading_day == str(DAY) and finding.answer is None:
                    subjects[finding.key][finding.check] = finding
            read = checked.results.tally.read

        def page(name, **variables):
            return Page(store, name, day_start(DAY), day_end(DAY), **variables)

        yield SimpleNamespace(page=page, subjects=subjects, read=read)


def having(outcome, subjects):
    found = ([f for f in checks.values() if f.outcome == outcome] for checks in subjects)
    return [findings for findings in found if findings]


def top_ten(names):
    return dict(sorted(Counter(names).items(), key=lambda pair: (-pair[1], pair[0]))[:10])


def test_live_alerts(day):
    page, alerts = day.page("alerts"), having("fail", day.subjects.values())
    advisories = sum(all(finding.advisory for finding in alert) for alert in alerts)
    assert 0 < advisories < len(alerts)
    assert page.number("Breaches") == len(alerts) - advisories
    assert page.number("Advisories") == advisories
    assert page.number("Undetermined") == len(having("undetermined", day.subjects.values()))
    rank = ["low", "medium", "high"].index
    severities = Counter(max((f.severity for f in alert), key=rank) for alert in alerts)
    assert Counter(page.totals("Alerts over time")) == severities
    assert page.bars("By check") == top_ten(f.check for alert in alerts for f in alert)
    assert page.bars("By firm") == top_ten(firm for alert in alerts for firm in alert[0].firms)
    assert dict(page.columns("Alerts", "link_key", "failing")) == {
        alert[0].key: ", ".join(sorted(f.check for f in alert)) for alert in alerts
    }


def test_the_class_variable_narrows_the_alerts(day):
    classes = day.page("alerts").options("class")
    assert list(classes) == ["ACME", "SPIKE", "SPX", "SPY", "VIX", "ZENO"]
    page = day.page("alerts", **{"class": [classes["VIX"], classes["SPY"]]})
    alerts = [alert[0] for alert in having("fail", day.subjects.values())]
    wanted = {alert.key for alert in alerts if alert.option_class in ("VIX", "SPY")}
    assert wanted
    assert {row["link_key"] for row in page.rows("Alerts")} == wanted


def test_rfc_and_futures_matching(day):
    page = day.page("rfc")
    rfcs = {key: checks for key, checks in day.subjects.items() if "combo" in checks}
    outcomes = {
        key: tuple(checks[name].outcome if name in checks else "" for name in FUTURES_CHECKS)
        for key, checks in rfcs.items()
    }
    shown = page.columns("RFCs and their futures", "link_key", *COLUMNS)
    assert {key: tuple(rest) for key, *rest in shown} == outcomes
    assert page.number("RFCs") == len(rfcs)
    unbacked = sum(each[0] == "fail" for each in outcomes.values())
    assert page.number("Without futures") == unbacked > 0
    misfits = sum("fail" in each[1:] for each in outcomes.values())
    assert page.number("Futures do not fit") == misfits > 0
    breaches = sum(not all(f.advisory for f in each) for each in having("fail", rfcs.values()))
    totals = page.totals("RFCs by outcome")
    assert (totals["fail"], totals["waiting"], sum(totals.values())) == (breaches, 0, len(rfcs))
    matched_by = Counter(c["futures_present"].evidence["matched_by"] for c in rfcs.values())
    assert page.bars("Matched by") == {k.replace("_", " "): n for k, n in matched_by.items()}
    assert sum(page.bars("Nearest future").values()) == len(rfcs) - unbacked
    orphans = [
        a[0] for a in having("fail", day.subjects.values()) if a[0].check == "futures_orphan"
    ]
    assert page.number("Futures without an RFC") == len(orphans) > 0
    assert sorted(page.columns("Orphaned futures", "subject")) == sorted(
        (f.subject,) for f in orphans
    )


def test_the_chart_draws_the_quote_that_each_nbbo_breach_was_judged_against(day):
    breaches = [
        c["nbbo"] for c in day.subjects.values() if "nbbo" in c and c["nbbo"].outcome == "fail"
    ]
    offered = day.page("cross").options("subject").values()
    assert breaches
    for finding in breaches:
        assert finding.key in offered
        for leg in finding.evidence["legs"]:
            value = day.page("cross", subject=finding.key).options("leg")[leg["series"]]
            page = day.page("cross", subject=finding.key, leg=value)
            quotes = page.columns("NBBO of ${leg:text}", "time", "bid", "offer")
            _, *standing = [each for each in quotes if each[0] <= parse_time(finding.ts)][-1]
            assert standing == [
                leg["nbbo"][side] and float(leg["nbbo"][side]) for side in ("bid", "ask")
            ]
            assert page.columns("NBBO of ${leg:text}", "price", target=1) == [
                (float(leg["price"]),)
            ]


def test_pipeline_health(day):
    page = day.page("health")
    assert page.number("Unaccounted for") == 0
    assert sum(row["read"] for row in page.rows("Reconciliation")) == day.read
    on_crosses = Counter(
        finding.outcome
        for checks in day.subjects.values()
        for finding in checks.values()
        if finding.subject_type == "cross"
    )
    assert Counter(page.totals("Findings on crosses")) == on_crosses
    quotes = sum(
        int((quotes.ts >= day_start(DAY)).sum())
        for batch in simulate().batches()
        for quotes in batch.quotes
    )
    feeds = page.columns("Feeds", "feed", "events")
    assert sum(count for feed, count in feeds if feed in ("nbbo", "book")) == quotes
    rates = page.columns("Events a second", "feed", "rate")
    assert round(60 * sum(rate for feed, rate in rates if feed in ("nbbo", "book"))) == quotes
