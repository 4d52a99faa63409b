import json
import re
import tomllib

import msgspec
import pytest

from cleancross.feeds import bundle
from cleancross.investigation import bundles
from cleancross.investigation.lookup import ref_of_key
from cleancross.investigation.subject import load_investigation
from cleancross.judging.files import check_files
from cleancross.settings import Settings
from cleancross.simulator import TINY, simulate
from cleancross.simulator.writing import write_folder
from cleancross.store.retention import expire_quotes
from tests.support.desk import ODD_ID, rfc
from tests.support.events import PUT, at, cross, futures, nbbo, order, quiet_market


def findings_of(desk, path, *flags):
    result = desk.run("check", path, "--store", "none", "--format", "jsonl", *flags)
    assert result.exit_code in (0, 1), result.output
    return sorted(map(json.loads, result.stdout.splitlines()), key=lambda f: f["check"])


def stored(investigation):
    findings = json.loads(msgspec.json.encode(investigation.findings))
    return sorted(findings, key=lambda finding: finding["check"])


@pytest.mark.slow
def test_every_alert_of_a_simulated_day_gives_a_bundle_that_reproduces_it(desk, tmp_path):
    simulation = simulate(**TINY)
    write_folder(simulation, tmp_path / "day", "jsonl")
    with check_files([tmp_path / "day"], Settings(), store=desk.store):
        pass
    keys = desk.store.column("SELECT alert_id FROM alert_queue")
    assert len(keys) >= 30
    for key in keys:
        investigation = load_investigation(desk.store, ref_of_key(desk.store, key), Settings())
        made = bundles.export(investigation)
        (tmp_path / made.file_name).write_bytes(made.zipped())
        assert made.differences == []
        assert findings_of(desk, tmp_path / made.file_name) == stored(investigation)
        if investigation.ref.kind == "order":
            with check_files([tmp_path / made.file_name], Settings()) as checked:
                passed = {finding.check for finding in investigation.with_outcome("pass")}
                assert passed == checked.order_passes.keys()


@pytest.mark.parametrize("name", ["CLEAN", "BLIND", "ORPHAN", "OFF-TICK", ODD_ID])
@pytest.mark.slow
def test_a_bundle_of_any_subject_reproduces_it(busy_desk, tmp_path, name):
    assert busy_desk.run("investigate", name, "--bundle", tmp_path / "out").exit_code == 0
    assert findings_of(busy_desk, tmp_path / "out") == stored(busy_desk.investigation(name))


def test_the_story_tells_what_happened_and_why_it_fails(busy_desk):
    told = busy_desk.run("investigate", "LATE").output
    for expected in (
        "RFC LATE, SPX on CBOE, 2021-01-06 11:03:20.000 New York",
        "Contra: CHRL (Market maker) for 100",
        "FAIL futures_timing: ",
        "pass nbbo: ",
        "SPXW 15 Jan 21 3700 call: NBBO 50.20 / 51.10",
        "(matched, outside)",
        "Case: open, unassigned",
        "THROUGH: nbbo (open)",
    ):
        assert expected in told


def test_a_bundle_stands_alone_and_is_never_overwritten(busy_desk, tmp_path):
    busy_desk.run("investigate", ODD_ID, "--bundle", tmp_path / "a.zip")
    files = bundle.read_bundle(tmp_path / "a.zip")
    assert not re.search(rb'(src|href|action)="[^#]', files[bundles.PAGE])
    again = busy_desk.run("investigate", "LATE", "--bundle", tmp_path / "a.zip")
    assert (again.exit_code, bundle.read_bundle(tmp_path / "a.zip")) == (2, files)


def test_a_changed_bundle_is_refused(busy_desk, tmp_path):
    busy_desk.run("investigate", "THROUGH", "--bundle", tmp_path / "out")
    events = tmp_path / "out" / bundle.EVENTS
    events.write_text(events.read_text().replace("51.40", "50.40"))
    result = busy_desk.run("check", tmp_path / "out", "--store", "none")
    assert (result.exit_code, "events.jsonl has changed" in result.stderr) == (2, True)


def test_other_firms_trades_are_left_out(desk):
    far = [{"series": f"SPXW  210115{r}03800000", "side": "buy", "price": "9.00"} for r in "CP"]
    desk.load([*quiet_market(), *rfc(0, "OTHER", firms=("YANK", "ZULU"), legs=far), *rfc(9, "X1")])
    made = bundles.export(desk.investigation("X1"))
    assert made.differences == []
    assert not any(b"YANK" in content for content in made.files.values())


def test_a_bundle_carries_the_policy_and_rulebook_that_judged_it(desk, tmp_path):
    tables = {"policy": {"futures_window_seconds": 1}, "rulebook": {"checks_off": ["session"]}}
    desk.load([*quiet_market(), *rfc(0, "X1")], **tables)
    assert desk.run("investigate", "X1", "--bundle", tmp_path / "out").exit_code == 0
    policy = tomllib.loads((tmp_path / "out" / bundle.POLICY).read_text())["policy"]
    assert policy["futures_window_seconds"] == 1
    assert findings_of(desk, tmp_path / "out") == stored(desk.investigation("X1"))


def test_a_bundle_carries_owners_own_firms_samples_and_the_newer_fields(desk, tmp_path):
    tables = {"policy": {"own_firms": ["alfa"]}, "owners": {"One Group": ["ALFA", "BRVO"]}}
    slid = {"ranked_price": "30.25", "sessions": "rth", "status": "executed", "series": PUT}
    desk.load(
        [
            nbbo(sampled=True),
            nbbo(-5, PUT, "30.00", "30.60"),
            order(-3, "PART", "30.40", **slid),
            cross(call="51.40"),
            futures(reported_at=at(86_400)),
        ],
        **tables,
    )
    investigation = desk.investigation("X1")
    failed = {finding.check: finding for finding in investigation.with_outcome("fail")}
    assert failed.keys() == {"nbbo", "priority_customer", "futures_report", "same_owner"}
    assert failed["nbbo"].marginal
    assert desk.run("investigate", "X1", "--bundle", tmp_path / "out").exit_code == 0
    assert findings_of(desk, tmp_path / "out") == stored(investigation)
    page = desk.page_of("X1").text
    for said in ("(a sample)", "ranked at 30.25", "buy 5 at 30.25 (PART", "One Group ALFA, BRVO"):
        assert said in page


def test_a_finding_that_names_a_rejected_record_still_reproduces(desk):
    desk.load([*quiet_market(), cross(), futures(quantity="many")])
    investigation = desk.investigation("X1")
    assert "may be the missing future" in investigation.findings[0].reason
    assert bundles.export(investigation).differences == []


def test_a_bundle_says_so_when_the_quotes_have_expired(desk, tmp_path):
    desk.load([*quiet_market(), *rfc(0, "X1", call="51.40")])
    expire_quotes(desk.store._backend, 2**62, 2**62)
    result = desk.run("investigate", "X1", "--bundle", tmp_path / "out")
    assert (result.exit_code, "dropped that day's quotes" in result.stderr) == (1, True)
    assert json.loads((tmp_path / "out" / bundle.MANIFEST).read_text())["reproduces"] is False
    assert "do not give the stored findings" in (tmp_path / "out" / bundles.PAGE).read_text()
    replayed = desk.run("replay")
    assert (replayed.exit_code, "2021-01-06 is left out" in replayed.stderr) == (2, True)
