import csv
import json

import pytest

from tests.support.desk import ODD_FIRM, ODD_ID


def changes(desk, *arguments):
    result = desk.run("replay", "--format", "jsonl", *arguments)
    assert result.exit_code == 0, result.output
    return {d["subject"]: d["change"] for d in map(json.loads, result.stdout.splitlines())}


def test_the_same_policy_changes_nothing(busy_desk):
    told = busy_desk.run("replay", "--from", "2021-01-06", "--to", "2021-01-06").output
    assert "Alerts over 1 day: 0 gained, 0 lost, 0 changed, 6 unchanged." in told


def test_a_wider_window_loses_an_alert_and_the_store_is_untouched(busy_desk):
    rows = "SELECT sum(rows) FROM system.parts WHERE active AND database = currentDatabase()"
    before = busy_desk.store.column(rows), busy_desk.run("findings", "--format", "jsonl").stdout
    told = busy_desk.run("replay", "--futures-window-seconds", 90).output
    assert "lost LATE (SPX cross, 2021-01-06 11:03:20)" in told
    assert "futures_timing: fail (medium) -> pass" in told
    assert "0 gained, 1 lost, 0 changed, 5 unchanged" in told
    assert busy_desk.store.column(rows) <= before[0]
    assert busy_desk.run("findings", "--format", "jsonl").stdout == before[1]


def test_a_narrower_window_gains_and_changes_alerts_within_the_span(busy_desk, tmp_path):
    trial = tmp_path / "trial.toml"
    trial.write_text("[policy]\nfutures_window_seconds = 1\n")
    assert changes(busy_desk, "--policy", trial, "--to", "2021-01-06 11:04") == {
        "THROUGH": "changed",
        "CLEAN": "gained",
    }
    assert changes(busy_desk, "--config", trial, "--from", "2021-01-06 11:10") == {
        "BLIND": "gained"
    }
    assert changes(busy_desk, "--policy", trial, "--class", "VIX") == {}


def test_an_alert_lost_to_missing_data_is_not_called_a_pass(busy_desk):
    result = busy_desk.run("replay", "--stale-after-seconds", 1, "--format", "csv")
    (row,) = csv.DictReader(result.stdout.splitlines())
    assert (row["subject"], row["change"], row["after"]) == ("THROUGH", "lost", "undetermined")


def test_a_rulebook_can_be_tried_and_text_stays_text_in_csv(busy_desk, tmp_path):
    trial = tmp_path / "trial.toml"
    trial.write_text('[rulebook]\nchecks_off = ["nbbo", "increment"]\n')
    result = busy_desk.run("replay", "--policy", trial, "--format", "csv")
    firms = {row["subject"]: row["firms"] for row in csv.DictReader(result.stdout.splitlines())}
    assert firms == {"THROUGH": "ALFA, BRVO", ODD_ID: f"'{ODD_FIRM}, DLTA", "OFF-TICK": "ALFA"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--from", "2021-01-07", "--to", "2021-01-06"], "--from is after --to"),
        (["--from", "2022-01-03"], "holds no cross"),
        (["--from", "soon"], "'soon' is not"),
        (["--policy", "absent.toml"], "absent.toml: No such file"),
        (["--futures-window-seconds", "-1"], "--futures-window-seconds"),
    ],
)
def test_a_mistake_is_named(busy_desk, arguments, cause):
    result = busy_desk.run("replay", *arguments)
    assert (result.exit_code, cause in result.stderr) == (2, True), result.output
