"""`cleancross simulate --kafka`, through a real broker and the live pipeline."""

import json
import subprocess
import sys
import uuid

from cleancross.simulator import TINY


def cleancross(*arguments):
    command = [sys.executable, "-m", "cleancross", *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert run.returncode == 0, run.stderr
    return [json.loads(line) for line in run.stdout.splitlines()]


def test_the_live_pipeline_finds_what_the_list_on_standard_output_says(kafka, tmp_path):
    broker = ["--kafka", kafka.address, "--prefix", f"{uuid.uuid4().hex}."]
    planted = cleancross("simulate", *broker, *(f"--{name}={n}" for name, n in TINY.items()))
    cleancross("run", *broker, "--store", tmp_path, "--until-idle")
    findings = cleancross("findings", "--store", tmp_path, "--format", "jsonl")
    breaches = [(p["subject"], p["check"], "fail") for p in planted if p["kind"] == "breach"]
    found = [(f["subject"], f["check"], f["outcome"]) for f in findings if f["outcome"] != "pass"]
    assert sorted(found) == sorted(breaches) != []
