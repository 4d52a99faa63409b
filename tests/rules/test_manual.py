"""`cleancross rules`, and the page that it writes."""

import csv
import io
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.rules.rulebook import Rulebook

PAGE = Path(__file__).parents[2] / "docs" / "rules.md"


def rules(*arguments, exit_code=0):
    result = CliRunner().invoke(main, ["rules", *map(str, arguments)])
    assert result.exit_code == exit_code, result.output
    return result.stdout + result.stderr


def records(*arguments):
    return [json.loads(line) for line in rules(*arguments, "--format", "jsonl").splitlines()]


def test_the_page_is_current():
    assert PAGE.read_text() == rules("--format", "markdown"), "its first line says how to write it"


def test_every_check_is_listed_with_a_paragraph_and_can_be_turned_off():
    listed = records()
    all_off = Rulebook({"checks_off": [record["check"] for record in listed]})
    assert not any(all_off.enabled(check.name) for check in ALL_CHECKS)
    assert all(record["paragraphs"] or record["advisory"] for record in listed)
    first_words = [line.split()[0] for line in rules().splitlines() if line]
    assert first_words[1:-1] == [record["check"] for record in listed]


def test_one_check_in_full():
    text = rules("leg_price")
    assert "Cboe 5.85(b)" in text and "Recalled:" in text and "Passes when: No leg" in text
    assert [record["subject_type"] for record in records("increment")] == ["cross", "order"]


def test_the_tables_of_one_day():
    def widest(day):
        return [row["widest"] for row in records("--day", day) if row["table"] == "ratios"]

    assert (widest("2020-04-15"), widest("2023-01-03")) == (["1:25", "1:3"], [])
    assert "closed on 2021-04-02 (Good Friday)" in rules("--day", "2021-04-02")


def test_overrides_are_shown(tmp_path):
    config = tmp_path / "mine.toml"
    config.write_text(
        '[rulebook]\nchecks_off = ["nbbo"]\nholidays = [2027-03-15]\n'
        'ratios = [{widest = 9, note = "=1 | 2"}]'
    )
    assert rules("nbbo", "--config", config).startswith("nbbo (off)")
    assert "2027-03-15  holidays" in rules("--tables", "--config", config)
    assert "| user | =1 \\| 2 |" in rules("--format", "markdown", "--config", config)
    rows = csv.DictReader(io.StringIO(rules("--tables", "--format", "csv", "--config", config)))
    own = next(row for row in rows if row["source"] == "user")
    assert (own["widest"], own["note"]) == ("1:9", "'=1 | 2")


@pytest.mark.parametrize(
    ("arguments", "words"), [(["nbo"], "Did you mean nbbo?"), (["nbbo", "--tables"], "not both")]
)
def test_mistakes(arguments, words):
    assert words in rules(*arguments, exit_code=2)
