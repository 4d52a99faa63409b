"""A store with cases, and a bundle, both exactly as release 0.1 wrote them."""

import json
from contextlib import closing
from pathlib import Path

import pytest

from cleancross.feeds import bundle
from cleancross.investigation import cases
from cleancross.store.embedded import Embedded
from tests.support.desk import Desk

WRITTEN = Path(__file__).with_name("release_0_1")
HEAD = "6ad4790213ad7cc6e3051778c69bbf2e83d534b8ba093c7f36e8494558ac2be5"


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    with closing(Embedded(folder / "store", "cleancross")) as backend:
        for statement in (WRITTEN / "store.sql").read_text(encoding="utf-8").splitlines()[1:]:
            backend.run(statement, in_database=False)
    with Desk(folder / "store", folder, database="cleancross") as desk:
        yield desk


def test_its_cases_are_whole_and_the_chain_goes_on(old):
    assert cases.verify(old.store, [HEAD]).problems == ()
    closed, reopened = (old.investigation(name).case for name in ("CLOSED", "REOPENED"))
    assert (closed.status, closed.assignee, closed.disposition) == ("closed", "zoë", "unspecified")
    assert closed.history[-1].note == "Reported, “in writing”"
    assert [entry.action for entry in reopened.timeline] == ["closed", "reopened", "noted"]
    assert (reopened.status, reopened.disposition) == ("open", "")
    assert old.get("/", disposition="unspecified").subjects == ["CLOSED"]
    assert "unspecified 1 0 0" in old.get("/report").text

    entry = old.act("REOPENED", "closed", note="rebooked", disposition="no_breach")
    verified = cases.verify(old.store, [HEAD])
    assert (entry.parents, verified.entries, verified.problems) == ((HEAD,), 6, ())


def test_its_history_prints_as_it_did(old):
    printed = old.run("case", "history", "CLOSED", "--format", "jsonl").stdout
    then = bundle.read_bundle(WRITTEN / "bundle.zip")["case.jsonl"]
    assert list(map(json.loads, printed.splitlines())) == list(map(json.loads, then.splitlines()))


def verdicts(lines):
    return {f["check"]: (f["outcome"], f["severity"]) for f in map(json.loads, lines.splitlines())}


def test_its_bundle_still_gives_its_failures(old):
    checked = old.run("check", WRITTEN / "bundle.zip", "--store", "none", "--format", "jsonl")
    then = verdicts(bundle.read_bundle(WRITTEN / "bundle.zip")["findings.jsonl"])
    now = verdicts(checked.stdout)
    assert then["nbbo"] == then["priority_customer"] == ("fail", "high")
    assert then.items() <= now.items()
    assert "session" not in now


def test_its_findings_keep_their_rulebook_and_are_exported_with_its_overrides(old, tmp_path):
    assert "rulebook 1+406ea33e" in old.page_of("CLOSED").text
    exported = old.run("investigate", "CLOSED", "--bundle", tmp_path / "out")
    assert exported.exit_code == 0, exported.stderr
    files = bundle.read_bundle(tmp_path / "out")
    manifest = json.loads(files[bundle.MANIFEST])
    assert (manifest["rulebook"], manifest["reproduced_under"][:2]) == ("1+406ea33e", "2+")
    assert {json.loads(line)["rulebook"] for line in files["findings.jsonl"].splitlines()} == {
        "1+406ea33e"
    }
    assert b"session" in files[bundle.POLICY]
