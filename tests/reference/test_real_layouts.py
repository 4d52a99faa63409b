"""`positions` and `penny` on files in the layouts that firms have (model-labelled)."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from cleancross.cli import main

CASES = Path(__file__).parent / "files"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_on(case, *arguments, change=lambda text: text):
        shutil.copytree(CASES / case, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        names = sorted(path.name for path in (CASES / case).iterdir())
        for name in names:
            Path(name).write_text(change(Path(name).read_text()))
        return CliRunner().invoke(main, [case.partition("-")[0], *names, *arguments])

    return run_on


def entries(result):
    assert result.exit_code == 0, result.stderr
    changes = map(json.loads, result.stdout.splitlines())
    return [(c["day"], c["class"], c["rank"]) for c in changes if c["change"] == "enters"][1:]


@pytest.mark.parametrize(
    ("case", "old", "new", "note"),
    [
        ("penny-share-volume", "", "", "its volume is taken to be of shares"),
        ("penny-total-row", "", "", "total rows left out: 6"),
        ("penny-total-row", "TOTAL", "Grand Total", "total rows left out: 6"),
        ("penny-total-row", "2020-06,TOTAL", "Total,", "total rows left out: 6"),
        ("penny-occ-volume-query", "", "", "columns not used: symbol, exchange"),
        ("penny-occ-volume-query", "/2020\n", "/2020,\n", "may lack days: 2020-06 has 1"),
        ("penny-occ-volume-query", "/30/", "/03/", "columns not used"),
        ("penny-occ-volume-query", ",", ";", "columns not used"),
    ],
)
def test_only_option_volume_is_ranked(run, case, old, new, note):
    def change(text):
        return text.replace(old, new)

    result = run(case, "--format=jsonl", change=change)
    assert entries(result) == [("2021-01-04", "BRVO", 2)]
    assert note in result.stderr


def test_a_volume_that_may_be_shares_or_contracts_is_asked_about(run):
    result = run("penny-share-volume", change=lambda t: t.replace("Open,High,Low", "A,B,C"))
    assert result.exit_code == 2
    assert "prices.csv:1: beside daily prices, Volume may be of shares or of" in result.stderr


def test_a_day_in_two_of_occs_downloads_is_not_counted_twice(run):
    result = run("penny-occ-volume-query", str(CASES / "penny-occ-volume-query" / "occ.csv"))
    assert result.exit_code == 2
    assert "ALFA's volume on 2020-06-30 is in occ.csv too" in result.stderr


@pytest.mark.parametrize("case", ["long-short-column", "osi-symbol-beside-its-parts"])
def test_short_positions_are_short(run, case):
    assert run(f"positions-{case}", "--out=out").exit_code == 0
    for firm in ("ALFA", "BRVO"):
        rows = csv.DictReader(Path(f"out/{firm}.csv").read_text().splitlines())
        assert [(row["pid"], row["offsetting_size"]) for row in rows] == [
            (f"SPXW-210115-{letters}-3700", "100") for letters in ("C", "P", "CO")
        ]
