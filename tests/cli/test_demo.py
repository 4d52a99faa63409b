"""`cleancross demo`, run as a user runs it."""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from tests.support.events import clean_rfc
from tests.support.stores import modern_server, url_of

pytestmark = pytest.mark.slow

SUCCESS = re.compile(r"Found all (\d+) planted breaches and nothing else. All \1 near misses")


def cleancross(folder, *arguments, **variables):
    command = [sys.executable, "-m", "cleancross", *arguments]
    environment = os.environ | variables
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


def stored(folder, store="cleancross-demo/store", *filters):
    return lines_of(
        cleancross(folder, "findings", "--store", store, "--format=jsonl", *filters).stdout
    )


def steps_of(run):
    lines = run.stdout.partition("Next:\n")[2].splitlines()
    return dict(re.split(r"  +", line.strip(), maxsplit=1) for line in lines)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run = cleancross(folder, "demo", CLEANCROSS_STORE="real-store")
    assert (run.returncode, run.stderr) == (0, ""), run.stdout
    return folder, run


def test_the_store_holds_every_planted_breach_and_nothing_else(demo):
    folder, run = demo
    planted = lines_of((folder / "cleancross-demo/day/planted.jsonl").read_text())
    breaches = sorted((p["subject"], p["check"], "fail") for p in planted if p["kind"] == "breach")
    found = [(f["subject"], f["check"], f["outcome"]) for f in stored(folder)]
    assert sorted(row for row in found if row[2] != "pass") == breaches
    assert SUCCESS.search(run.stdout)[1] == str(len(breaches))


def test_the_store_in_the_environment_is_left_alone(demo):
    assert [path.name for path in demo[0].iterdir()] == ["cleancross-demo"]


def test_it_ends_with_steps_that_work(demo):
    folder, run = demo
    steps = steps_of(run)
    assert "console --store cleancross-demo/store" in steps["Open the console"]
    assert "futures_present" in (folder / steps["The day's report"]).read_text()
    for label in ("List the breaches", "Look into one"):
        step = subprocess.run(shlex.split(steps[label]), cwd=folder, capture_output=True, text=True)
        assert step.returncode == 0, step.stderr
        assert "0.40 above the" in step.stdout


def test_a_second_run_changes_nothing(demo):
    folder, first = demo
    before = stored(folder)
    second = cleancross(folder, "demo")
    assert (second.returncode, second.stdout) == (0, first.stdout)
    assert stored(folder) == before


def test_another_seed_is_another_day_in_a_store_of_its_own(demo):
    folder, _ = demo
    assert SUCCESS.search(cleancross(folder, "demo", "--seed=2").stdout)
    assert stored(folder, "cleancross-demo/seed-2/store") not in ([], stored(folder))
    mixed = cleancross(folder, "demo", "--seed=2", "--store=cleancross-demo/store")
    assert mixed.returncode == 2
    assert "holds events that are not this demo's" in mixed.stderr


def test_it_fails_when_a_breach_goes_unnoticed(tmp_path):
    run = cleancross(tmp_path, "demo", CLEANCROSS_FUTURES_WINDOW_SECONDS="61")
    assert run.returncode == 1
    assert not SUCCESS.search(run.stdout)
    assert "2 judged wrongly, 0 not planted" in run.stdout
    assert "should fail futures_timing: the futures trade 61 s after the cross" in run.stdout
    assert "Your settings change the policy" in run.stdout


def test_simulated_breaches_never_enter_a_store_of_real_events(tmp_path):
    (tmp_path / "real.jsonl").write_text("\n".join(map(json.dumps, clean_rfc())))
    assert cleancross(tmp_path, "check", "real.jsonl", "--store=real").returncode == 0
    assert cleancross(tmp_path, "demo", "--store=real").returncode == 2
    assert {finding["subject"] for finding in stored(tmp_path, "real")} == {"X1", "F1"}


def test_on_a_server_it_finds_the_same_and_shows_no_password(tmp_path):
    with modern_server() as server:
        run = cleancross(tmp_path, "demo", "--store", url_of(server, "demo"))
    assert run.returncode == 0, run.stderr
    assert SUCCESS.search(run.stdout)
    assert f":{server.password}@" not in run.stdout + run.stderr
    assert not (tmp_path / "cleancross-demo/store").exists()
