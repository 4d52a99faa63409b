import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from cleancross.investigation import cases
from cleancross.investigation.cases import Refused
from cleancross.investigation.users import User, login_name
from tests.support.desk import ODD_FIRM, rfc
from tests.support.events import cross, futures, nbbo, quiet_market
from tests.support.stores import modern_server, new_database, opened, url_of


@pytest.fixture
def breach(desk):
    desk.load([*quiet_market(), cross(call="51.40"), futures()])
    return desk


def status(desk, name="X1"):
    """The case's page and the queue work it out apart, and must agree."""
    case = desk.investigation(name).case
    (row,) = desk.store.query(
        "SELECT status, assignee, reopened, disposition FROM current_cases"
        " WHERE alert_id = %(key)s",
        key=desk.key(name),
    )
    assert tuple(row.values()) == (case.status, case.assignee, case.reopened, case.disposition)
    return case.status


def test_a_case_goes_through_its_statuses_and_keeps_who_and_why(breach):
    note = f"{ODD_FIRM}\nsecond line é\0"
    breach.act("X1", "assigned", assignee="bob")
    assert status(breach) == "open"
    for action in ("investigating", "escalated", "closed"):
        breach.act("X1", action, "bob", note=note)
        assert status(breach) == action
    breach.act("X1", "noted", note="filed")
    case = breach.investigation("X1").case
    assert (status(breach), case.assignee) == ("closed", "bob")
    assert [(e.actor, e.note) for e in case.history[-2:]] == [("bob", note), ("ann", "filed")]
    assert cases.verify(breach.store).problems == ()


def test_an_incomplete_action_is_refused_and_leaves_no_entry(breach):
    for action, given, cause in [
        ("closed", {"note": " \r\n"}, "needs a reason"),
        ("noted", {}, "empty"),
        ("reopened", {}, "is not one of"),
        ("noted", {"note": "x" * 10_001}, "at most 10,000"),
        ("noted", {"note": "\udcff"}, "UTF-8"),
        ("escalated", {"actor": " "}, "name"),
        ("closed", {"note": "why", "revision": 2}, "no revision 2"),
    ]:
        with pytest.raises(Refused, match=cause):
            breach.act("X1", action, **given)
    assert cases.verify(breach.store).entries == 0


def test_a_closed_case_reopens_when_its_alert_gains_a_failure(breach):
    breach.act("X1", "closed", note="a bad quote")
    breach.load([futures(status="busted", revision=1)])
    assert status(breach) == "open"
    assert "futures_present fails" in breach.investigation("X1").case.timeline[-1].note
    assert breach.get("/").subjects == ["X1"]

    breach.act("X1", "noted", note="looking")
    assert status(breach) == "open"
    breach.act("X1", "closed", note="futures were rebooked")
    case = breach.investigation("X1").case
    assert [entry.action for entry in case.timeline] == ["closed", "reopened", "noted", "closed"]
    assert (status(breach), cases.verify(breach.store).problems) == ("closed", ())


def test_closing_from_a_page_older_than_the_new_failure_does_not_bury_it(breach):
    breach.load([futures(status="busted", revision=1)])
    breach.act("X1", "closed", note="a bad quote", revision=1)
    assert status(breach) == "open"


def test_a_case_stays_closed_as_failures_end_and_reopens_when_one_returns(desk):
    desk.load([*quiet_market(), cross(call="51.40")])
    desk.act("X1", "closed", note="seen both")
    desk.load([futures()])
    assert (desk.investigation("X1").revision, status(desk)) == (2, "closed")
    desk.load([futures(status="busted", revision=1)])
    assert status(desk) == "open"


def test_a_marginal_failure_that_turns_plain_reopens(desk):
    desk.load([*quiet_market(), nbbo(0.01, ask="52.00"), cross(call="51.40"), futures()])
    desk.act("X1", "closed", note="clock skew")
    desk.load([cross(call="59.40", revision=1)])
    assert [alert.severity for alert in desk.investigation("X1").alerts] == ["medium", "high"]
    assert status(desk) == "open"


def test_an_undetermined_subject_that_was_closed_reopens_when_it_fails(desk):
    desk.load([cross(call="51.40"), futures()])
    desk.act("X1", "closed", note="no quotes were recorded")
    assert desk.get("/", tab="undetermined").subjects == []
    desk.load(quiet_market())
    assert (status(desk), desk.get("/").subjects) == ("open", ["X1"])


def test_a_withdrawn_alert_leaves_the_queue_unless_someone_took_it_up(desk):
    desk.load([*quiet_market(), *rfc(0, "A", call="51.40"), *rfc(9, "B", call="51.40")])
    desk.act("B", "escalated")
    desk.load([rfc(0, "A", revision=1)[0], rfc(9, "B", revision=1)[0]])
    assert desk.get("/").subjects == ["B"]
    assert desk.get("/", status="withdrawn").subjects == ["A"]


def test_threads_acting_at_once_lose_nothing(breach):
    notes = [f"note {number}" for number in range(12)]

    def write(note):
        breach.act("X1", "noted", note=note)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, notes))
    assert sorted(entry.note for entry in breach.investigation("X1").case.history) == sorted(notes)
    result = cases.verify(breach.store)
    assert (result.problems, len(result.heads)) == ((), 1)


# Each waits for a line between reading the heads and writing, so both chain to the same entry.
ANALYST = """
import sys
from cleancross.investigation import cases, chain
from cleancross.investigation.users import User
from cleancross.settings import Settings
from cleancross.store import open_store

read_heads = chain.heads
def heads_then_wait(store):
    found = read_heads(store)
    print("ready", flush=True)
    input()
    return found
chain.heads = heads_then_wait

with open_store(sys.argv[1], Settings()) as store:
    for number in range(3):
        action = cases.Action(name="noted", user=User(sys.argv[2]), via="", note=str(number))
        cases.act(store, cases.CaseSettings(), action, {"key": 0})
"""


@pytest.mark.slow
def test_two_processes_on_a_server_lose_nothing_and_the_chain_verifies():
    with modern_server() as server, opened(url := url_of(server, new_database())) as store:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with (
            subprocess.Popen([sys.executable, "-c", ANALYST, url, "ann"], **pipes) as ann,
            subprocess.Popen([sys.executable, "-c", ANALYST, url, "bob"], **pipes) as bob,
        ):
            for _ in range(3):
                assert ann.stdout.readline() == bob.stdout.readline() == "ready\n"
                for analyst in (ann, bob):
                    print(file=analyst.stdin, flush=True)
        assert (ann.returncode, bob.returncode) == (0, 0)
        forked = cases.verify(store)
        assert (forked.entries, forked.problems, len(forked.heads)) == (6, (), 2)

        closing = cases.Action(name="closed", user=User("cy"), via="", note="done")
        (last,) = cases.act(store, cases.CaseSettings(), closing, {"key": 0}).entries
        assert cases.verify(store, forked.heads).problems == ()
        assert cases.verify(store).heads == (last.hash,)
        assert cases.case_of(store, "key").status == "closed"


def test_the_command_line_has_the_same_actions(breach):
    for arguments in (
        ["assign", "X1", "--to", "bob"],
        ["investigate", breach.key("X1")],
        ["note", "X1", "--note", "called the desk\x1b[2J", "--as", "bob"],
        ["escalate", "X1"],
        ["close", "X1", "--reason", "reported"],
    ):
        assert breach.run("case", *arguments).exit_code == 0
    history = breach.run("case", "history", "X1").output
    assert "Case: closed, assigned to bob" in history
    assert f"bob (command line, logged in as {login_name()}) added a note" in history
    assert "called the desk\\x1b[2J" in history
    assert breach.run("case", "list").output == "0 cases\n"

    breach.run("case", "reopen", "X1")
    listed = json.loads(breach.run("case", "list", "--assignee", "bob", "--format", "jsonl").stdout)
    assert (listed["subject"], listed["status"], listed["checks"]) == ("X1", "open", ["nbbo"])
    assert "X1" in breach.run("case", "list", "--firm", "alfa").output
    assert ',nbbo,"ALFA, BRVO",open,' in breach.run("case", "list", "--format", "csv").output


def test_a_mistake_on_the_command_line_changes_nothing(breach):
    for arguments, cause in (
        (["close", "X1"], "Missing option '--reason'"),
        (["close", "X1", "--reason", " "], "closing a case needs a reason"),
        (["escalate", "X1", "X2"], "no cross, order, futures trade or alert 'X2'"),
        (["list", "--from", "yesterday"], "from: 'yesterday' is not"),
    ):
        result = breach.run("case", *arguments)
        assert (result.exit_code, cause in result.stderr) == (2, True), result.output
    assert cases.verify(breach.store).entries == 0


def test_verify_finds_an_edit_and_a_cut_made_in_the_database(breach):
    breach.act("X1", "escalated", note="serious")
    head = breach.act("X1", "closed", note="reported").hash
    assert breach.run("case", "verify").output == f"The history verifies: 2 entries.\nhead {head}\n"

    change = "ALTER TABLE case_history {} SETTINGS mutations_sync = 1"
    breach.store.query(change.format("DELETE WHERE action = 'closed'"))
    cut = breach.run("case", "verify", "--anchor", head)
    assert (cut.exit_code, "cut short" in cut.output) == (1, True)

    breach.store.query(change.format("UPDATE note = unhex('FF') WHERE 1"))
    edited = breach.run("case", "verify")
    assert (edited.exit_code, "was edited" in edited.output) == (1, True)
    assert "The case history does not verify." in breach.get("/report").text
