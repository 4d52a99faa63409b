"""A day of real SPXW quotes, which is kept beside the checkout because of its licence."""

import json
from pathlib import Path

import pytest

DAY = Path(__file__).parents[3] / "shared" / "data" / "spxw-2021-01-06"


@pytest.mark.skipif(not DAY.is_dir(), reason="the real quotes in ../shared/data are not here")
def test_every_expected_outcome_is_printed_and_stored(run):
    checked = run("check", str(DAY), "--format", "jsonl", exits=1)
    found = {(f["subject"], f["check"]): f["outcome"] for f in checked.json()}
    lines = map(json.loads, DAY.with_suffix(".expected.jsonl").read_text().splitlines())
    expected = {(line["subject"], line["check"]): line["outcome"] for line in lines}
    assert len(expected) > 1000
    assert {key: found.get(key, "absent") for key in expected} == expected
    for check in ("expiry", "futures_contract"):
        assert {outcome for (_, name), outcome in found.items() if name == check} == {"pass"}
    assert run("findings", "--format", "jsonl").stdout == checked.stdout
