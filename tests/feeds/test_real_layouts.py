"""Small files in the layouts that firms have, each with its right result (model-labelled).

A case is a folder with `input/` and `case.json`, which gives the outcomes to `expect` by subject
and check. With `or_refuses`, a refusal that matches that pattern is right too.
"""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from cleancross.cli import main

CASES = Path(__file__).parent / "files"
# The cases allow a refusal here, but we read these.
READ = {"fix-option-cross-in-trade-capture", "table-config-in-utf16"}
READ |= {"table-databento-csv-mapped", "table-quotes-of-one-exchange"}


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.iterdir()))
def test_a_real_layout_is_read_right_or_refused_by_name(name, monkeypatch):
    monkeypatch.chdir(CASES / name)
    case = json.loads(Path("case.json").read_text())
    command = ["check", "input", "--store=none", "--format=jsonl", *case.get("args", ())]
    result = CliRunner().invoke(main, command)
    if "or_refuses" in case and name not in READ:
        assert result.exit_code == 3
        assert re.search(case["or_refuses"], " ".join(result.stderr.split()), re.IGNORECASE)
        return
    findings = map(json.loads, result.stdout.splitlines())
    got = {(finding["subject"], finding["check"]): finding["outcome"] for finding in findings}
    assert result.exit_code == ("fail" in got.values()), result.stderr
    for subject, checks in case["expect"].items():
        # Passes on orders are counted, not listed.
        for check, wanted in checks.items():
            allowed = {wanted} if isinstance(wanted, str) else set(wanted)
            if subject in case.get("orders", ()) and "pass" in allowed:
                allowed.add("absent")
            assert got.pop((subject, check), "absent") in allowed, (subject, check)
    assert "fail" not in got.values()
