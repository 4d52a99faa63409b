"""`cleancross check`: its exit codes, formats and summary."""

import csv
import io
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from cleancross.feeds import bundle
from cleancross.model.times import format_time
from tests.support.events import ELEVEN, clean_rfc, cross, futures, order, party, quiet_market

NO_STORE = ("--store", "none")
THROUGH_THE_OFFER = [*quiet_market(), cross(call="51.50"), futures()]


def names_here():
    return sorted(path.name for path in Path().iterdir())


def outcome(result, check, subject="X1"):
    return next(
        f["outcome"] for f in result.json() if (f["subject"], f["check"]) == (subject, check)
    )


@pytest.mark.parametrize(
    ("events", "code"),
    [
        (clean_rfc(), 0),
        ([cross(), futures()], 0),
        (THROUGH_THE_OFFER, 1),
        ([*clean_rfc(), b"{broken"], 3),
        ([*THROUGH_THE_OFFER, b"{broken"], 3),
    ],
)
@pytest.mark.parametrize("output_format", ["table", "jsonl", "csv"])
def test_exit_codes(run, write, events, code, output_format):
    run("check", write("a.jsonl", events), *NO_STORE, "--format", output_format, exits=code)
    assert names_here() == ["a.jsonl"]


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["missing.jsonl"], "missing.jsonl: no such file"),
        (["a.jsonl", "--quantity-tolerance", "-1"], "--quantity-tolerance: Input should be"),
        (["a.jsonl", "--timezone", "Mars"], "--timezone: 'Mars' is not a time zone"),
        (["a.jsonl", "--config", "missing.toml"], "missing.toml: No such file"),
    ],
)
def test_what_cannot_run_says_why_and_leaves_no_store(run, write, arguments, says):
    write("a.jsonl", clean_rfc())
    result = run("check", *arguments, exits=2)
    assert says in result.stderr and result.stdout == ""
    assert names_here() == ["a.jsonl"]


def test_the_summary_accounts_for_each_file_and_record(run, write):
    write("market.jsonl", quiet_market())
    write("trades.jsonl", [cross(), cross(), futures(), futures(quantity=1), b"{broken"])
    lines = run("check", ".", *NO_STORE, exits=3).stdout.splitlines()
    assert lines[lines.index("  read 5 = accepted 2 + duplicate 1 + rejected 2") - 1].startswith(
        "trades.jsonl: events in JSON Lines"
    )
    assert "  read 3 = accepted 3 + duplicate 0 + rejected 0" in lines
    assert "Records: read 8 = accepted 5 + duplicate 1 + rejected 2" in lines
    assert any(line.startswith("  rejected trades.jsonl:5: not JSON") for line in lines)
    assert lines[-1] == "2 records rejected, so the findings may be incomplete."


def test_breaches_patterns_gaps_and_proposals_are_shown_apart(run, write):
    own = {"origin": party("ALFA", account="1"), "contras": [party("ALFA", account="1")]}
    events = [
        *THROUGH_THE_OFFER,
        cross(1, "SELF", link_id="L2", **own),
        futures(2, "F2", link_id="L2", buyer="ALFA"),
        cross(900, "BLIND", link_id="L3"),
        futures(900, "F3", link_id="L3"),
        cross(2, "ASKED", call="51.50", status="proposed"),
    ]
    parts = run("check", write("a.jsonl", events), *NO_STORE, exits=1).stdout.split("\n\n")
    headings = [(part.splitlines()[0], part.splitlines()[1].split()[0]) for part in parts[:4]]
    assert headings == [
        ("Breaches: 1", "X1"),
        ("Advisory patterns (not breaches): 1", "SELF"),
        ("Undetermined for want of data (not passes): 1", "BLIND"),
        ("Proposed crosses: 1", "ASKED"),
    ]
    assert "nbbo (high): " in parts[0] and "[Cboe 5.33" in parts[0]
    assert "CANCEL: " in parts[3] and "prices that would pass: 51.00" in parts[3]


def test_a_long_table_is_cut_and_says_so(run, write):
    write("a.jsonl", [order(n, f"O{n}", "50.51") for n in range(5)])
    assert "... and 3 more" in run("check", "a.jsonl", *NO_STORE, "--limit", "2", exits=1).stdout
    assert "more" not in run("check", "a.jsonl", *NO_STORE, "--limit", "0", exits=1).stdout


def test_files_with_nothing_to_judge_are_not_called_clean(run, write):
    printed = run("check", write("a.jsonl", quiet_market()), *NO_STORE).stdout
    assert "Nothing was judged" in printed and "No breach" not in printed


def test_stdout_holds_only_findings_and_csv_holds_the_same(run, write):
    arguments = ("check", write("a.jsonl", THROUGH_THE_OFFER), *NO_STORE, "--format")
    as_json, as_csv = (run(*arguments, name, exits=1) for name in ("jsonl", "csv"))
    assert "read 5 = accepted 5" in as_json.stderr and as_csv.stderr == as_json.stderr
    rows = list(csv.DictReader(io.StringIO(as_csv.stdout)))
    for row, finding in zip(rows, as_json.json(), strict=True):
        for name in ("subject", "subject_type", "check", "outcome", "rule", "reason", "ts"):
            assert row[name] == finding[name]
        assert json.loads(row["evidence"]) == finding["evidence"]


def test_users_text_stays_text(run, write):
    name = "=1+1 [bold]x[/red] :smile: \x1b[2J\u202e\nNo breach"
    write("[link]\x1b.jsonl", [cross(cross_id=name)])
    table = run("check", ".", *NO_STORE, exits=1, color=True).stdout
    assert r"=1+1 [bold]x[/red] :smile: \x1b[2J\u202e\nNo breach" in table
    assert r"[link]\x1b.jsonl" in table and "\x1b[2J" not in table
    as_csv = run("check", ".", *NO_STORE, "--format", "csv", exits=1).stdout
    assert {row["subject"] for row in csv.DictReader(io.StringIO(as_csv))} == {"'" + name}
    assert run("check", ".", *NO_STORE, "--format", "jsonl", exits=1).json()[0]["subject"] == name


def test_the_flags_of_a_member_and_of_the_newer_thresholds(run, write):
    flags = ("--own-firms", "brvo,alfa", "--orders-stale-after-seconds", "2")
    flags += ("--futures-price-tolerance", "0.5", "--format", "jsonl")
    result = run("check", write("a.jsonl", clean_rfc()), *NO_STORE, *flags)
    wanted = {"own_firms": ["ALFA", "BRVO"], "orders_stale_after_seconds": 2}
    wanted["futures_price_tolerance"] = 0.5
    assert {name: result.json()[0]["policy"][name] for name in wanted} == wanted


@pytest.mark.parametrize("events", [clean_rfc(), [order()]])
@pytest.mark.parametrize(("checked", "warned"), [("2020-01-02", True), ("2020-12-01", False)])
def test_it_says_when_the_tables_are_much_older_than_the_day(run, write, events, checked, warned):
    config = write("a.toml", [b"[rulebook]", f"checked = {checked}".encode()])
    arguments = (write("a.jsonl", events), *NO_STORE, "--format", "jsonl", "--config", config)
    assert ("more than six months" in run("check", *arguments).stderr) == warned


def test_a_flag_wins_over_a_variable_and_that_over_the_file(run, write):
    write("a.jsonl", [*quiet_market(), cross(), futures(100)])
    Path("c.toml").write_text("[policy]\nfutures_window_seconds = 200\n[store]\nlocation = 'none'")
    arguments = ("check", "a.jsonl", "--config", "c.toml", "--format", "jsonl")
    env = {"CLEANCROSS_FUTURES_WINDOW_SECONDS": "10"}
    assert outcome(run(*arguments), "futures_timing") == "pass"
    assert outcome(run(*arguments, env=env, exits=1), "futures_timing") == "fail"
    flagged = run(*arguments, "--futures-window-seconds", "100", env=env)
    assert flagged.json()[0]["policy"]["futures_window_seconds"] == 100
    assert names_here() == ["a.jsonl", "c.toml"]


@pytest.mark.parametrize("zipped", [False, True])
def test_a_bundle_is_judged_by_its_own_policy_and_must_be_unchanged(run, write, zipped):
    write("events", [*quiet_market(), cross(), futures(100), cross(-1, "CONTEXT", link_id="L0")])
    moment = format_time(ELEVEN)
    manifest = {"version": bundle.VERSION, "since": moment, "until": moment, "orders": False}
    files = bundle.with_checksums(
        {
            bundle.MANIFEST: json.dumps(manifest).encode(),
            bundle.EVENTS: Path("events").read_bytes(),
            bundle.POLICY: b"[policy]\nfutures_window_seconds = 200\n",
        }
    )
    path = Path("b.zip" if zipped else "b")

    def save():
        if zipped:
            return path.write_bytes(bundle.zipped(files))
        path.mkdir(exist_ok=True)
        return [(path / name).write_bytes(content) for name, content in files.items()]

    save()
    arguments = ("check", str(path), "--format", "jsonl")
    own = run(*arguments, env={"CLEANCROSS_STORE": "cleancross-data"})
    assert outcome(own, "futures_timing") == "pass" and "its own policy." in own.stderr
    assert {finding["subject"] for finding in own.json()} == {"X1"}
    assert not Path("cleancross-data").exists()
    given = run(*arguments, env={"CLEANCROSS_FUTURES_WINDOW_SECONDS": "10"}, exits=1)
    assert "except for your settings of futures_window_seconds" in given.stderr
    assert "cannot enter a store" in run(*arguments, "--store", "kept", exits=2).stderr
    files[bundle.EVENTS] += b"\n"
    save()
    assert "events.jsonl has changed" in run(*arguments, exits=2).stderr


def test_without_a_store_no_database_or_broker_library_is_imported(write):
    command = [sys.executable, "-X", "importtime", "-m", "cleancross", "check", *NO_STORE]
    done = subprocess.run([*command, write("a.jsonl", clean_rfc())], capture_output=True, text=True)
    imported = {line.split()[-1].split(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "numpy" in imported
    assert not imported & {"chdb", "clickhouse_driver", "confluent_kafka", "faust", "pandas"}


def test_a_terminal_sees_a_progress_bar_and_the_findings_stay_clean(write):
    code = "import cleancross.cli as c, cleancross.cli.output as o; o._QUIET_SECONDS = 0; c.main()"
    arguments = ["check", write("a.jsonl", clean_rfc()), *NO_STORE, "--format", "jsonl"]
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", 0) as shown, os.fdopen(terminal, "wb") as stderr:
        command, env = [sys.executable, "-c", code, *arguments], {**os.environ, "TERM": "xterm"}
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, env=env)
        assert b"Judging" in shown.read(2**16)
    assert {json.loads(line)["outcome"] for line in done.stdout.splitlines()} == {"pass"}
