"""`cleancross inspect`"""

import json
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from tests.feeds.fix_logs import RFC, log
from tests.feeds.reading import as_read
from tests.feeds.test_columns import table
from tests.support.events import futures


@pytest.fixture
def inspect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(data, *flags, config=""):
        Path("export.csv").write_text(data)
        Path("config.toml").write_text(config)
        return CliRunner().invoke(main, ["inspect", "export.csv", "--config=config.toml", *flags])

    return run


def found(result):
    return json.loads(result.stdout)


def test_it_shows_the_layout_each_columns_meaning_the_zone_and_the_first_events(inspect):
    data = table("cross", {"Trade Status": "Busted", "Qty": 100, "Desk": "A"})
    result = inspect(data, "--timezone=UTC")
    shown = " ".join(result.stdout.split())
    assert result.exit_code == 0
    for text in ("crosses in CSV", "Time zone: UTC", "Trade Status status", "Desk ignored"):
        assert text in shown
    assert "Qty must agree with quantity" in shown
    assert '"status": "busted"' in shown


def test_its_snippets_lead_from_an_unknown_export_to_its_events(inspect):
    data = "Futures\nDone at;Ticket;Contract;Lots;Level;Desk\n"
    data += "2021-01-06 11:00:02;F1;ESH1;200;3720.25;A\n"
    config = ""
    for wanted in ('trade_id = "Ticket"', 'timezone = "America/New_York"'):
        result = inspect(data, "--format=jsonl", config=config)
        assert (result.exit_code, wanted in found(result)["settings"]) == (3, True)
        config = f"{found(result)['settings']}\n{config}"
    result = inspect(data, "--format=jsonl", config=config)
    assert (result.exit_code, found(result)["settings"]) == (0, "")
    assert found(result)["events"] == as_read(futures(buyer=None, seller=None, link_id=None))


@pytest.mark.parametrize(
    ("data", "wanted"),
    [
        (log(*RFC), "# link_id = 7000"),
        (table("cross", {"Trade Status": "Q7"}), '[files.mappings.export.values.status]\n# "Q7" ='),
        (table("cross", {"Currency": "EUR"}), 'ignore_columns = ["Currency"]'),
        ('ts,series,bid,"the ""best"" offer"\n', 'ask = "the \\"best\\" offer"  # a guess'),
    ],
)
def test_a_snippet_is_toml_and_names_what_is_missing(inspect, data, wanted):
    snippet = found(inspect(data, "--format=jsonl"))["settings"]
    assert wanted in snippet
    assert tomllib.loads(snippet)["files"]


@pytest.mark.parametrize(
    ("header", "command"),
    [("firm,series,quantity", "positions"), ("quantity,underlying,porc,actdate", "penny")],
)
def test_a_table_for_another_command_is_named_as_that(inspect, header, command):
    result = inspect(header, "--format=jsonl")
    assert (result.exit_code, f"`cleancross {command}`" in found(result)["description"]) == (
        0,
        True,
    )
