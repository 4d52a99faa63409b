"""RFCs priced off real SPXW quotes, against model-labelled outcomes."""

import json
from pathlib import Path

import pytest

import cleancross

DATA = Path(__file__).parents[3] / "shared" / "data"
DAY = "spxw-2021-01-06"


@pytest.mark.skipif(not (DATA / DAY).is_dir(), reason=f"../shared/data/{DAY} is absent")
def test_every_expected_line_and_no_other():
    lines = map(json.loads, (DATA / f"{DAY}.expected.jsonl").read_text().splitlines())
    expected = {(line["subject"], line["check"]): line["outcome"] for line in lines}
    report = cleancross.check(DATA / DAY)
    assert report.rejects == []
    assert {(f.subject, f.check): f.outcome for f in report.findings if not f.advisory} == expected
