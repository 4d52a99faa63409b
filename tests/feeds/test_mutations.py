"""Whatever is done to a log or a table, it is read without a crash and every record is counted."""

import random

import pytest

from cleancross.feeds.files import FileSettings, find_sources
from cleancross.feeds.inspection import inspect
from cleancross.judging.files import check_files
from cleancross.settings import Settings
from tests.feeds.fix_logs import LINKED, drop_copy
from tests.feeds.reading import ROOT, TEMPLATES
from tests.feeds.test_columns import table
from tests.feeds.test_vendors import FLEX, LAYOUTS

CASES = ROOT / "tests" / "feeds" / "files"
VALUES = [
    "",
    " ",
    "0",
    "-1",
    "1e999",
    "9" * 30,
    "0.00001",
    "nan",
    "Total",
    "Busted",
    "é",
    "\0",
    "²",
]
VALUES += ["-", '"', "1,5", "P", "8", "AE", "UCC", "MLEG", "ESH1", "VX06", "02bH21", "[]", "{}"]
VALUES += ["20211307", "99999999", "2021-11-07 01:30:00", "SPXW  210115C00000000", "OPRA", "sell"]
TAGS = [11, 17, 19, 20, 31, 32, 35, 37, 40, 41, 44, 54, 55, 60, 150, 151, 167, 200, 202, 207, 442]
TAGS += [448, 487, 527, 548, 549, 550, 600, 623, 624, 654, 1040, 9479, 9620, 22006, 22017, 25018]
HEADINGS = ["type", "status", "side", "venue", "symbol", "date", "strike", "legs", "Short", "Qty"]

LOGS = [drop_copy(2), *(path.read_text() for path in sorted(CASES.glob("fix-*/input/*.log")))]
TABLES = [path.read_text() for path in sorted(TEMPLATES.glob("*.csv"))]
TABLES += ["\n".join([header, *map(row, range(4))]) for header, row in LAYOUTS.values()]
TABLES += [FLEX, table("futures", {"side": "S", "firm": "A", "Multiplier": 50})]
TABLES += [
    table("list", {"Sign": "-", "Strike": 3700}),
    table("cross", {"Busted": "N", "Qty": 100}),
]


def mutated(rng, text, separator):
    rows = [line.split(separator) for line in text.splitlines()]
    for _ in range(rng.randint(1, 5)):
        row = rng.choice(rows)
        at, other = rng.randrange(len(row)), rng.choice(rng.choice(rows))
        value = rng.choice(HEADINGS if row is rows[0] and separator == "," else VALUES)
        if separator == "|":
            value = f"{rng.choice([row[at].partition('=')[0], rng.choice(TAGS)])}={value}"
        match rng.randrange(7):
            case 0 | 1 | 2:
                row[at] = value
            case 3:
                row[at] = other
            case 4:
                row[at : at + 1] = rng.choice([[], [value, row[at]]]) if row[1:] else [value]
            case 5:
                rows.insert(rng.randrange(len(rows) + 1), list(row))
            case _:
                rows.remove(row)
                rows.insert(rng.randrange(len(rows) + 1), row[: at + 1] if at % 2 else row)
    return "\n".join(map(separator.join, rows))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("samples", "separator"), [(LOGS, "|"), (TABLES, ",")], ids=["fix", "csv"])
def test_read_equals_accepted_plus_duplicate_plus_rejected(
    tmp_path, either_path, seed, samples, separator
):
    rng, files = random.Random(seed), FileSettings(timezone="America/New_York", **LINKED)
    for number in range(40):
        (tmp_path / str(number)).write_text(mutated(rng, rng.choice(samples), separator))
    with check_files([tmp_path], Settings(), files=files) as checked:
        tally = checked.results.tally
        assert tally.reconciles
        assert tally.accepted and tally.rejected
        assert all(file.tally.reconciles for file in checked.files)
        assert all(reject.reason and reject.place.position for reject in checked.results.rejects())
    for source in find_sources([tmp_path], files)[:10]:
        assert inspect(source, files, 1).description == source.description
