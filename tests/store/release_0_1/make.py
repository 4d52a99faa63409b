"""How store.tar.xz and said.json were made. Give it the `cleancross` command of release 0.1."""

import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.support.events import book, cross, futures, order, quiet_market

EVENTS = [
    *quiet_market(),
    book(),
    order(-4, "CUSTOMER", "50.50", time_in_force="gtc"),
    order(-3, "PART", "50.90", status="executed", series="SPXW  210115C03800000"),
    order(-2, "TICK", "50.51", capacity="M", series="SPXW  210115C03900000"),
    cross(0, "ABOVE", call="51.40"),
    futures(2),
    # Rulebook 1 passed this leg, which is through the customer's bid.
    cross(10, "THROUGH", call="50.25", link_id="L2"),
    futures(12, "F2", link_id="L2"),
    cross(20, "UNHEDGED", call="50.75", link_id="L3"),
]
ACTIONS = [
    ["assign", "ABOVE", "--to", "second"],
    ["note", "ABOVE", "--note", "Asked the desk"],
    ["close", "TICK", "--reason", "A typing error"],
]
QUESTIONS = {
    "findings": ["findings", "--format", "jsonl"],
    "rejects": ["rejects", "--format", "jsonl"],
    "cases": ["case", "list", "--status", "any", "--format", "jsonl"],
    "history": ["case", "history", "ABOVE", "--format", "jsonl"],
}


def main(command):
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments):
            line = [command, *arguments, "--store", "store"]
            done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
            assert done.returncode != 2, done.stderr
            return done.stdout

        Path(folder, "day.jsonl").write_text("\n".join([*map(json.dumps, EVENTS), "{broken"]))
        run("check", "day.jsonl")
        for action in ACTIONS:
            run("case", *action, "--as", "first")
        said = {
            name: [*map(json.loads, run(*line).splitlines())] for name, line in QUESTIONS.items()
        }
        (here / "said.json").write_text(json.dumps(said, separators=(",", ":")) + "\n")
        with tarfile.open(here / "store.tar.xz", "w:xz") as archive:
            archive.add(Path(folder, "store"), "store")


if __name__ == "__main__":
    main(sys.argv[1])
