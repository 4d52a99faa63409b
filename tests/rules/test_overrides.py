"""The `[rulebook]` section."""

import json
import pickle
import re
import tomllib
from datetime import date
from hashlib import sha256
from pathlib import Path

import pytest

from cleancross.errors import SettingsError
from cleancross.model.built_in import built_in_tables
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from tests.rules.builders import combo_legs, finding, leg, new_york, outcome
from tests.support.events import (
    CALL,
    ELEVEN,
    PUT,
    clean_rfc,
    cross,
    futures,
    judge,
    order,
    quiet_market,
)

DOC = Path(__file__).parents[2] / "docs" / "rules-overrides.md"
SATURDAY = new_york("2021-01-09T11:00:00")
SPREAD = order(legs=[leg(CALL), leg(PUT, ratio=4)], electronic_only=True)


@pytest.mark.parametrize(
    ("toml", "check", "events", "before", "after"),
    [
        ('checks_off = ["nbbo"]', "nbbo", clean_rfc(), "pass", "absent"),
        ('checks_off = ["increment"]', "increment", [order(price="0.01")], "fail", "absent"),
        ("holidays = [2021-01-06]", "session", [cross()], "pass", "fail"),
        ("early_closes = [2021-01-06]", "session", [cross(3 * 3600)], "pass", "fail"),
        ("full_days = [2021-01-09]", "session", [cross(SATURDAY)], "fail", "pass"),
        (
            'hours = [{session = "RTH", opens = "11:01", closes = "16:00"}]',
            *("session", [cross()], "pass", "fail"),
        ),
        (
            'ticks = [{classes = ["SPX"], below_3 = 0.01, from_3 = 0.05, from = 2021-01-06}]',
            *("increment", [order(price="3.05")], "fail", "pass"),
        ),
        (
            'ticks = [{classes = ["SPX"], below_3 = 0.01, from_3 = 0.05, from = 2021-01-07}]',
            *("increment", [order(price="3.05")], "fail", "fail"),
        ),
        (
            'ticks = [{venues = ["bzx"], below_3 = 0.01, from_3 = 0.01}]',
            *("increment", [order(price="3.05")], "fail", "fail"),
        ),
        (
            'penny = [{classes = ["ACME"], member = true}]',
            *("increment", [order(price="2.99", series="ACME210219C00050000")]),
            *("undetermined", "pass"),
        ),
        (
            'last_trading = [{roots = ["SPXW"], day = "unknown"}]',
            *("expiry", [cross()], "pass", "undetermined"),
        ),
        (
            'class_groups = [{group = "late fund", classes = ["ACME"]}]',
            *("session", [cross(5 * 3600, kind="qcc", legs=combo_legs("ACME"))], "fail", "pass"),
        ),
        (
            'crosses = [{kind = "qcc", venue = "NEWX"}]',
            *("eligible", [cross(kind="qcc", venue="NEWX")], "undetermined", "pass"),
        ),
        (
            'tracking = [{classes = ["SPX"], tolerances = 10}]',
            *("futures_price", [cross(), futures(price="4000")], "fail", "pass"),
        ),
        (
            'futures = [{root = "NQ", class = "SPX", multiplier = 50}]',
            *("futures_contract", [cross(), futures(symbol="NQH1")], "absent", "undetermined"),
        ),
        ("net_ticks = [{net = 0.01}]", "increment", [cross(call="50.51")], "fail", "pass"),
        ("ratios = [{widest = 4}]", "complex_ratio", [SPREAD], "fail", "pass"),
        (
            "qcc_sizes = [{contracts = 100, minis = 1000}]",
            *("minimum_size", [cross(kind="qcc")], "fail", "pass"),
        ),
        (
            'futures = [{root = "nq", class = "SPX", multiplier = 50}]',
            *("futures_quantity", [cross(), futures(symbol="NQH1")], "absent", "pass"),
        ),
        (
            'futures = [{root = "ES", class = "SPX", multiplier = 50, allowed = false}]',
            *("futures_present", clean_rfc(), "pass", "fail"),
        ),
        (
            'crosses = [{kind = "rfc", venue = "CBOE", classes = ["RUT"]}]',
            *("eligible", [cross(legs=combo_legs("RUTW"))], "fail", "pass"),
        ),
        (
            'crosses = [{kind = "rfc", venue = "CBOE", allowed = false, from = 2021-01-06}]',
            *("eligible", [cross()], "pass", "fail"),
        ),
        (
            'crosses = [{kind = "rfc", venue = "CBOE", allowed = false, from = 2021-01-06}]',
            *("session", [cross()], "pass", "pass"),
        ),
    ],
)
def test_each_table_can_be_overridden(toml, check, events, before, after):
    subject = events[0].get("order_id", "X1")
    assert outcome(check, events, subject) == before
    assert outcome(check, events, subject, tomllib.loads(toml)) == after


def documented_rulebook(tmp_path):
    path = tmp_path / "cleancross.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", DOC.read_text(), re.DOTALL)[1])
    return Rulebook.from_settings(Settings.load(path))


def test_a_rulebook_is_rebuilt_from_plain_data(tmp_path):
    rulebook = documented_rulebook(tmp_path)
    from_json = Rulebook(json.loads(json.dumps(rulebook.overrides)))
    for copy in (from_json, pickle.loads(pickle.dumps(rulebook))):
        assert (copy.version, copy.tables) == (rulebook.version, rulebook.tables)


def test_a_finding_records_the_rulebook_that_judged_it(tmp_path):
    own = documented_rulebook(tmp_path)
    assert {found.rulebook for found in judge(clean_rfc(), rulebook=own)} == {own.version}
    others = {finding("nbbo", clean_rfc()).rulebook, Rulebook({"checks_off": ["combo"]}).version}
    assert len({own.version, *others}) == 3
    assert Rulebook({"holidays": []}).version == Rulebook().version


def test_the_edition_rises_when_the_tables_change():
    digest = sha256(json.dumps(built_in_tables(), default=str).encode()).hexdigest()[:12]
    assert (Rulebook().version, digest) == ("2", "9328d8a88d87")


def test_a_root_can_join_a_class():
    events = [*quiet_market(), cross(legs=combo_legs("SPXZ"))]
    own = Settings({"rulebook": {"roots": [{"root": "spxz", "class": "SPX"}]}})
    for settings, expected in ((own, ("SPX", "pass")), (Settings(), ("SPXZ", "fail"))):
        found = finding("eligible", events, rulebook=Rulebook.from_settings(settings).overrides)
        assert (found.option_class, found.outcome) == expected


def test_old_tables_are_noticed_after_six_months():
    rulebook = Rulebook({"checked": "2026-08-31"})
    assert rulebook.age_notice(date(2027, 2, 28)) is None
    assert "last checked on 2026-08-31" in rulebook.age_notice(date(2027, 3, 1))


def test_a_variable_sets_a_key():
    settings = Settings({}, {"CLEANCROSS_RULEBOOK_CHECKS_OFF": '["round_trip"]'})
    assert not Rulebook.from_settings(settings).enabled("round_trip")


def test_regular_hours_follow_the_calendar():
    assert Rulebook().in_regular_hours(ELEVEN)
    assert not Rulebook().in_regular_hours(new_york("2021-01-06T08:00:00"))
    assert not Rulebook({"holidays": ["2021-01-06"]}).in_regular_hours(ELEVEN)


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ('checks_off = ["nbo"]', "checks_off.0: there is no check named 'nbo'. Did you mean nbbo?"),
        ("holiday = [2021-01-06]", "holiday: no such setting"),
        ("holidays = [20210106]", "holidays.0: write a day as 2021-01-06"),
        ("holidays = [2021-01-06]\nfull_days = [2021-01-06]", "2021-01-06 is in two of"),
        ("ticks = [{below_3 = 0, from_3 = 1}]", "ticks.0.below_3: an increment must be above"),
        ("ticks = [{below_3 = 1}]", "ticks.0.from_3: Field required"),
        ("ratios = [{widest = 3, from = 2022-01-02, until = 2022-01-01}]", "is after until"),
        ('hours = [{session = "RTH", opens = "16:00", closes = "09:30"}]', "closes after it opens"),
        ('futures = [{root = "NQ", class = "NDX", multiplier = 0}]', "futures.0.multiplier"),
    ],
)
def test_mistakes_are_named(toml, words):
    settings = Settings({"rulebook": tomllib.loads(toml)}, path=Path("mine.toml"))
    with pytest.raises(SettingsError, match=re.escape(words)):
        Rulebook.from_settings(settings)
