"""Ten days from 2020 to 2026 raise exactly the planted alerts, from files and through Kafka."""

import json
import subprocess
import sys
import uuid
from datetime import date

import msgspec
import pytest

from cleancross.judging.files import check_files
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.publisher import publish
from cleancross.model.findings import Finding
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.simulator import TINY, simulate
from cleancross.simulator.scenes import SCENES
from cleancross.simulator.writing import CONFIG, write_folder
from tests.support.stores import opened

DAYS = [
    date(2020, 2, 28),  # before RFCs, with a forum on the floor
    date(2020, 4, 30),  # the floor is closed
    date(2020, 9, 30),  # RFCs for good, and still forums
    date(2021, 3, 19),  # SPX, SPXW and ES expire
    date(2021, 11, 26),  # a half day
    date(2022, 6, 15),  # VIX and VX expire, and there is a Curb session
    date(2023, 1, 16),  # a holiday session
    date(2024, 9, 5),  # a Thursday expiry, and the later overnight close
    date(2025, 1, 9),  # an overnight session and nothing after it
    date(2026, 11, 17),  # the first SPXO's last day
]
VIEWS = pytest.mark.parametrize("member", [False, True], ids=["exchange", "member"])


def simulated(day, member):
    plan = {"day": day, "seed": day.toordinal(), "crosses": 30, "earlier_rules": False}
    return simulate(**TINY | plan, member=member, owners=True)


def assert_as_planted(simulation, findings):
    comparison = simulation.compare(findings)
    assert (comparison.missed, comparison.unplanted) == ([], [])
    assert sum(plant.kind == "breach" for plant in comparison.confirmed) > 30


def test_every_scene_is_played_on_one_of_the_days():
    played = {plant.description for day in DAYS for plant in simulated(day, False).planted}
    assert played == {words for scene in SCENES for words in (scene.breach, scene.near_miss)}


@VIEWS
@pytest.mark.parametrize("day", DAYS, ids=str)
@pytest.mark.slow
def test_from_files(tmp_path, day, member):
    simulation = simulated(day, member)
    write_folder(simulation, tmp_path, ("jsonl", "csv", "parquet")[DAYS.index(day) % 3])
    with check_files([tmp_path], Settings.load(tmp_path / CONFIG), store=None) as checked:
        assert checked.results.tally.accepted == checked.results.tally.read
        assert_as_planted(simulation, checked.results.findings())


@VIEWS
def test_through_kafka(kafka, tmp_path, member):
    simulations = [simulated(day, member) for day in DAYS]
    prefix, config, folder = f"{uuid.uuid4().hex}.", tmp_path / CONFIG, tmp_path / "store"
    config.write_text(simulations[0].config)
    batches = (batch for simulation in simulations for batch in simulation.batches())
    publish(batches, KafkaSettings(servers=kafka.address, prefix=prefix), Rulebook())

    def cleancross(*arguments):
        command = [sys.executable, "-m", "cleancross", *arguments, "--store", folder]
        run = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert run.returncode == 0, run.stderr
        return run.stdout.splitlines()

    where = ("--kafka", kafka.address, "--prefix", prefix, "--config", config)
    cleancross("run", *where, "--until-idle")
    lines = cleancross("findings", "--format", "jsonl")
    findings = [msgspec.json.decode(line, type=Finding) for line in lines]
    for day, simulation in zip(DAYS, simulations, strict=True):
        assert_as_planted(simulation, (f for f in findings if f.trading_day == str(day)))

    # No other alert was ever raised, not even one that was later withdrawn.
    with opened(folder) as store:
        ever = store.column("SELECT DISTINCT toJSONString((subject, checks)) FROM alert_revisions")
    planted = [p for simulation in simulations for p in simulation.planted if p.kind == "breach"]
    assert sorted(map(json.loads, ever)) == sorted([p.subject, [p.check]] for p in planted)
