"""Small inputs with model-labelled outcomes. A finding that a case does not list must not fail."""

import json
import tomllib
from pathlib import Path

import pytest

from cleancross.judging.batch import judge
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from tests.support.events import batch_of, outcomes

CASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(path):
    case = json.loads(path.read_text())
    settings = Settings(tomllib.loads(case.get("config", "")))
    policy, rulebook = settings.section("policy", Policy), Rulebook.from_settings(settings)
    with judge([batch_of(case["events"])], policy, rulebook) as results:
        findings, rejects = list(results.findings()), list(results.rejects())
        counted = {passed.check for passed in results.passes}
    got = outcomes(findings)
    assert len(got) == len(findings)
    assert bool(rejects) == bool(case.get("rejects"))
    orders = {event["order_id"] for event in case["events"] if "order_id" in event}
    for subject, checks in case["expect"].items():
        for check, expected in checks.items():
            unlisted = "pass" if subject in orders and check in counted else "absent"
            assert (check, got.pop((subject, check), unlisted)) == (check, expected)
    if not case.get("partial"):
        assert [key for key, outcome in got.items() if outcome == "fail"] == []
