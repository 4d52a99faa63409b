import subprocess
import sys
from pathlib import Path

import pytest

import cleancross
from tests.support.events import cross, futures, order, quiet_market


def test_it_does_what_the_command_does(run, write):
    write("a.jsonl", [*quiet_market(), cross(), futures(100), order(9), b"{broken"])
    report = cleancross.check(Path("a.jsonl"))
    assert not Path("cleancross-data").exists()
    printed = run("check", "a.jsonl", "--store", "none", "--format", "jsonl", exits=3).json()
    assert [finding.reason for finding in report.findings] == [f["reason"] for f in printed]
    assert [finding.check for finding in report.failures] == ["futures_timing"]
    assert (report.exit_code, report.order_passes, report.undetermined) == (3, {"increment": 1}, [])
    assert (report.tally.read, report.tally.accepted, report.tally.rejected) == (7, 6, 1)
    assert (str(report.rejects[0].place), report.rejects[0].raw) == ("a.jsonl:7", b"{broken")
    assert [file.tally for file in report.files] == [report.tally]
    assert isinstance(report.findings[0], cleancross.Finding)


def test_arguments_win_over_variables_and_a_store_is_kept_when_named(run, write, monkeypatch):
    monkeypatch.setenv("CLEANCROSS_FUTURES_WINDOW_SECONDS", "1")
    write("a.jsonl", [*quiet_market(), cross("2021-01-06T11:00:00"), futures(100)])
    settings = {"policy": {"futures_window_seconds": 100}, "files": {"timezone": "-05:00"}}
    report = cleancross.check("a.jsonl", store=Path("kept"), **settings)
    assert report.exit_code == 0
    stored = run("findings", "--store", "kept", "--format", "jsonl").json()
    assert len(stored) == len(report.findings) > 0


@pytest.mark.parametrize(
    ("paths", "arguments", "says"),
    [
        (["missing.jsonl"], {}, "no such file"),
        ([], {}, "nothing to read"),
        (["a.jsonl"], {"policy": {"windw": 1}}, "windw: no such setting"),
    ],
)
def test_a_mistake_raises_the_one_public_error(write, paths, arguments, says):
    write("a.jsonl", [cross()])
    with pytest.raises(cleancross.CleancrossError, match=says):
        cleancross.check(*paths, **arguments)


def test_the_public_names_are_few_and_cost_nothing_until_used():
    assert cleancross.__all__ == ["CleancrossError", "Finding", "Report", "check"]
    assert all(getattr(cleancross, name).__name__ == name for name in cleancross.__all__)
    code = "import sys, cleancross; sys.exit('numpy' in sys.modules or hasattr(cleancross, 'x'))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
