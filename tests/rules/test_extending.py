"""The examples of docs/extending.md work with no other change to the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cleancross

DOC = Path(__file__).parents[2] / "docs" / "extending.md"


@pytest.mark.slow
def test_a_check_and_a_kind_of_cross_need_only_their_own_files(tmp_path):
    shutil.copytree(Path(cleancross.__file__).parent, tmp_path / "streams" / "cleancross")
    events, expected = [], {}
    for name, text in re.findall(r"`(\S+)`:\n\n```\w+\n(.*?)```", DOC.read_text(), re.DOTALL):
        if name.startswith("tests/cases/"):
            case, subject = json.loads(text), Path(name).stem
            events += [json.dumps(event).replace("X1", subject) for event in case["events"]]
            expected |= {(subject, check): o for check, o in case["expect"]["X1"].items()}
        else:
            (tmp_path / name).write_text(text)
    (tmp_path / "events.jsonl").write_text("\n".join(events))

    def findings(*arguments):
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "cleancross",
                *arguments,
                "--store",
                "store",
                "--format",
                "jsonl",
            ],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path / "streams")},
            check=False,
        )
        assert done.stdout, done.stderr
        return {(f["subject"], f["check"]): f for f in map(json.loads, done.stdout.splitlines())}

    found = findings("check", "events.jsonl")
    assert {name: found[name]["outcome"] for name in expected} == expected
    assert findings("findings")["solicited-too-small", "solicited_size"]["rule"] == "Example 1.1(a)"
