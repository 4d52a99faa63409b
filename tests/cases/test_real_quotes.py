"""RFCs priced off real SPXW quotes, against model-labelled outcomes."""

import json
import os
from pathlib import Path

import pytest

import cleancross

DATA = Path(os.environ.get("REAL_DATA") or Path(__file__).parents[3] / "shared" / "data")
DAY = "spxw-2021-01-06"


@pytest.mark.skipif(not (DATA / DAY).is_dir(), reason=f"REAL_DATA has no folder {DAY}")
def test_every_expected_line_and_no_other():
    lines = map(json.loads, (DATA / f"{DAY}.expected.jsonl").read_text().splitlines())
    expected = {(line["subject"], line["check"]): line["outcome"] for line in lines}
    report = cleancross.check(DATA / DAY)
    assert report.rejects == []
    # The file lists the checks of rulebook 1. The two that came later pass throughout.
    for subject, check in list(expected):
        if later := {"eligible": "expiry", "futures_timing": "futures_contract"}.get(check):
            expected[subject, later] = "pass"
    assert {(f.subject, f.check): f.outcome for f in report.findings if not f.advisory} == expected
