"""`cleancross simulate FOLDER`"""

import json

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.feeds.files import find_sources
from cleancross.model.policy import Policy
from cleancross.settings import Settings
from cleancross.simulator import TINY, simulate
from cleancross.simulator.writing import write_folder

SIZES = [f"--{name}={size}" for name, size in TINY.items()]


def run(*arguments):
    return CliRunner().invoke(main, ["simulate", *SIZES, *map(str, arguments)])


def events_in(batches):
    events = []
    for batch in batches:
        assert batch.rejects == []
        events += [record.event for record in batch.records]
        events += [event for quotes in batch.quotes for event in quotes.events()]
    return sorted(event.to_json() for event in events)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_the_files_read_back_as_exactly_the_simulated_events(tmp_path, format):
    result = run(tmp_path, "--format", format, "--days", 2, "--seed", 5)
    assert result.exit_code == 0, result.output
    sources, simulation = find_sources([tmp_path]), simulate(**TINY, days=2, seed=5)
    assert {source.name.rpartition(".")[2] for source in sources if not source.ignored} == {format}
    expected = events_in(simulation.batches())
    assert events_in(batch for source in sources for batch in source.batches()) == expected
    assert result.stderr.startswith(f"{len(expected):,} events written")
    planted = [json.loads(line) for line in (tmp_path / "planted.jsonl").read_text().splitlines()]
    assert [(p["subject"], p["check"], p["kind"]) for p in planted] == [
        (p.subject, p.check, p.kind) for p in simulation.planted
    ]


def test_a_members_view_comes_with_the_settings_to_judge_it_by(tmp_path):
    result = run(tmp_path, "--member", "--owners")
    config = tmp_path / "cleancross.toml"
    assert "Judge them with --config" in result.stderr
    own = set(Settings.load(config).section("policy", Policy).own_firms)
    for name in ("order", "position_list"):
        lines = (tmp_path / f"{name}.jsonl").read_text().splitlines()
        assert set() < {json.loads(line)["firm"] for line in lines} <= own
    assert run(tmp_path).exit_code == 0
    assert not config.exists()


def test_a_second_run_leaves_nothing_of_the_first(tmp_path):
    run(tmp_path / "twice", "--format", "csv", "--seed", 2)
    run(tmp_path / "twice")
    run(tmp_path / "once")
    assert contents(tmp_path / "twice") == contents(tmp_path / "once") != {}


def test_real_data_is_never_overwritten(tmp_path):
    (tmp_path / "nbbo.jsonl").write_text("real")
    result = run(tmp_path)
    assert result.exit_code == 2
    assert "holds nbbo.jsonl, which is not from a simulation" in result.stderr
    assert contents(tmp_path) == {"nbbo.jsonl": b"real"}


def test_an_interrupted_run_leaves_the_earlier_day_whole(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write_folder(simulate(**TINY, seed=2), tmp_path, "csv", interrupt)
    assert contents(tmp_path) == before


def test_counts_may_be_written_short(tmp_path):
    run(tmp_path / "short", "--quotes", "2k")
    run(tmp_path / "long", "--quotes", "2,000")
    assert contents(tmp_path / "short") == contents(tmp_path / "long") != {}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "give a FOLDER to write to, or --kafka"),
        (["day", "--kafka", "x"], "not both"),
        (["day", "--quotes", "lots"], "'lots' is not a count"),
        (["day", "--day", "2021-01-09"], "not a trading day"),
    ],
)
def test_mistakes_are_explained(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CLEANCROSS_KAFKA", "not/a/broker")
    result = run(*arguments)
    assert (result.exit_code, contents(tmp_path)) == (2, {})
    assert cause in result.stderr
