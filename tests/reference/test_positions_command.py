"""`cleancross positions`"""

import csv
import gzip
import json
import re
from pathlib import Path

import openpyxl
import pyarrow.csv
import pyarrow.parquet
import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.simulator import TINY, simulate
from cleancross.simulator.writing import write_folder

C1, P1, C2, P2 = (f"SPXW  210115{right}0{strike}000" for strike in (3700, 3750) for right in "CP")
BOX = {C1: 1, P1: -1, C2: -1, P2: 1}
HEADER = "firm,series,quantity"
PAIR = f"{HEADER}\nALFA,{C1},1200\nBRVO,{C1},-60\n"
ALFAS_FILE = (
    "pid,kind,long_call,long_put,short_call,short_put,quantity,offsetting_size,offsetting_firm\n"
    f"SPXW-210115-C-3700,single,{C1},,,,1200,60,BRVO\n"
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    (tmp_path / "desk").mkdir()
    monkeypatch.chdir(tmp_path / "desk")


def run(content, *arguments, name="lists.csv"):
    if content is not None:
        with Path(name).open("wb") as file:
            file.write(content if isinstance(content, bytes) else content.encode())
    return CliRunner().invoke(main, ["positions", name, "--out", "out", *arguments])


def files():
    found = {}
    for path in Path("out").iterdir():
        with path.open(newline="", encoding="utf-8") as file:
            found[path.stem] = list(csv.DictReader(file))
    return found


def offsets():
    return {
        firm: [(row["offsetting_firm"], int(row["offsetting_size"])) for row in rows]
        for firm, rows in files().items()
    }


def boxes(**sizes):
    rows = (f"{firm},{s},{sign * size}" for firm, size in sizes.items() for s, sign in BOX.items())
    return "\n".join([HEADER, *rows])


def event(firm, ts, positions, **more):
    listed = [{"series": series, "quantity": size} for series, size in positions.items()]
    fields = {"type": "position_list", "ts": f"{ts}:00-05:00", "firm": firm, "positions": listed}
    return json.dumps(fields | more) + "\n"


def test_each_firm_gets_a_file_even_with_nothing_to_offset():
    result = run(PAIR + f"CHRL,{P2},5\n")
    assert result.exit_code == 0
    assert Path("out/ALFA.csv").read_text() == ALFAS_FILE
    assert offsets() == {"ALFA": [("BRVO", 60)], "BRVO": [("ALFA", 60)], "CHRL": []}
    assert "1200" not in Path("out/BRVO.csv").read_text()
    assert result.stdout.splitlines()[1].split() == ["ALFA", "1", "1", "1", "out/ALFA.csv"]


@pytest.mark.parametrize(
    "content",
    [
        PAIR.encode("utf-16"),
        b"\xef\xbb\xbf" + PAIR.replace("\n", "\r\n").encode(),
        gzip.compress(PAIR.encode()),
        f"Month-end lists\n\nFirm;OSI;Qty\nALFA;{C1};1.200\n;;\nBRVO;{C1};(60)\n",
        f'{HEADER}\nALFA,O:SPXW210115C03700000,"1,000"\nALFA,{C1},200\nBRVO,{C1},-60\n',
        "firm,root,expiry,put_call,strike,side,qty\n"
        "ALFA,SPXW,1/15/2021,Call,3700,Long,1200\nBRVO,SPXW,1/15/2021,Call,3700,Short,60\n",
        PAIR + PAIR,
        event("ALFA", "2021-01-06T08:00", {C1: 1200})
        + event("BRVO", "2021-01-06T08:00", {C1: -60}),
    ],
    ids=["utf-16", "windows", "gzip", "european", "accounts", "parts", "pasted-twice", "events"],
)
def test_lists_are_read_as_people_save_them(content):
    result = run(content)
    assert result.exit_code == 0, result.stderr
    assert Path("out/ALFA.csv").read_text() == ALFAS_FILE


def test_parquet_and_a_workbook_with_a_sheet_for_each_firm():
    Path("lists.csv").write_text(PAIR)
    pyarrow.parquet.write_table(pyarrow.csv.read_csv("lists.csv"), "lists.parquet")
    book = openpyxl.Workbook()
    for row in (("ALFA", C1, 1200), ("BRVO", C1, -60)):
        sheet = book.create_sheet(row[0])
        sheet.append(HEADER.split(","))
        sheet.append(row)
    book.save("lists.xlsx")
    for name in ("lists.parquet", "lists.xlsx"):
        result = run(None, name=name)
        assert result.exit_code == 0, result.stderr
        assert Path("out/ALFA.csv").read_text() == ALFAS_FILE


@pytest.mark.parametrize("format", ["jsonl", "csv"])
def test_the_lists_are_picked_out_of_a_whole_day(format):
    write_folder(simulate(**TINY), "day", format)
    assert run(None, "--kinds=combo", name="day").exit_code == 0
    assert {firm for firm, _ in offsets()["BRVO"]} == {"FXTR", "HOTL"}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"CHRL,{C1},lots", "quantity: 'lots' is not a number"),
        (f"CHRL,{C1},1.5", "quantity: 1.5 is not a whole number"),
        (f"CHRL,{C1},", "quantity: missing"),
        (f",{C1},5", "firm: missing"),
        (f"CHRL,{C1},1,000", "the row has 4 cells and the header has 3"),
        ("CHRL,SPXW 3700 call,5", "series: 'SPXW 3700 call' is not an OSI symbol"),
        ("CHRL,VIX210120C00025000,5", "VIX 210120C00025000 is not in SPX"),
    ],
)
def test_a_malformed_row_is_named_and_nothing_is_written(row, cause):
    result = run(PAIR + row)
    assert result.exit_code == 2
    assert f"lists.csv:4: {cause}" in result.stderr
    assert not Path("out").exists()


def test_a_malformed_event_is_named():
    result = run(event("A", "2021-01-06T08:00", {C1: 1}) + event("B", "2021-01-06T08:00", {"x": 1}))
    assert (result.exit_code, "lists.csv:2: " in result.stderr) == (2, True)


def test_two_undated_lists_of_one_firm_are_not_guessed_between():
    Path("more.csv").write_text(f"{HEADER}\nALFA,{P1},5\n")
    result = run(PAIR, "more.csv")
    assert "more.csv:2: ALFA has another list at lists.csv:2" in result.stderr


@pytest.mark.parametrize("row", ["AL FA,{},-5,", "ALFA\0,{},-5,", "CHRL,{},-5,CRE\u0301 DIT"])
def test_one_firm_under_two_spellings_is_not_taken_for_two(row):
    result = run(f"{HEADER},submitted_by\nALFA,{C1},5,Cr\u00e9dit\n" + row.format(C1))
    assert result.exit_code == 2
    assert re.search(r"lists.csv:3: '.*' is spelt '.*' at lists.csv:2", result.stderr)


def test_a_firm_is_one_firm_in_any_letter_case():
    Path("more.csv").write_text(f"ts,{HEADER}\n2021-01-06T14:00:00Z,alfa,{P2},1\n")
    rows = [f"ALFA,{C1},1000", f"Alfa,{C1},200", f"BRVO,{C1},-60"]
    table = f"ts,{HEADER}\n" + "".join(f"2021-01-06T13:00:00Z,{row}\n" for row in rows)
    assert run(table, "more.csv").exit_code == 0
    assert Path("out/ALFA.csv").read_text() == ALFAS_FILE
    assert set(files()) == {"ALFA", "BRVO"}


def test_for_each_series_the_latest_list_that_names_it_stands():
    first = event("ALFA", "2021-01-05T08:00", {C1: 10, P1: 20, C2: 30})
    second = event("ALFA", "2021-01-06T08:00", {C1: 5, C2: 0})
    other = event("BRVO", "2021-01-06T08:00", {C1: -99, P1: -99, C2: -99})
    run(first + second + other, "--kinds=single")
    assert offsets()["ALFA"] == [("BRVO", 5), ("BRVO", 20)]


def test_an_accent_typed_as_two_characters_is_the_same_name():
    rows = f"{HEADER}\nCr\u00e9dit,{C1},5\nCre\u0301dit,{C1},7\nBRVO,{C1},-60\n"
    assert run(rows).exit_code == 0
    assert sorted(row["quantity"] for own in files().values() for row in own) == ["12", "60"]


@pytest.mark.parametrize(("content", "note"), [("", "an empty file"), (HEADER, "no rows")])
def test_a_failed_export_does_not_go_unmentioned(content, note):
    Path("more.csv").write_text(content)
    assert re.search(f"more.csv .*{note}", run(PAIR, "more.csv").stderr)


def test_a_table_without_a_needed_column_is_told_the_columns():
    assert "firm, series and quantity" in run(f"series,quantity,side\n{C1},5,long").stderr


def test_paragraph_c_withholds_what_one_clearing_firm_has_on_both_sides():
    result = run(
        f"{HEADER},submitted_by\n"
        f"ALFA,{C1},100,CLR\nBRVO,{C1},-60,CLR\nCHRL,{C1},-50,\n"  # withheld from all
        f"ALFA,{P1},7,CLR\nDLTA,{P1},-7,OTHER\n"  # two clearing firms
        f"BRVO,{P2},9,CLR\nCLR,{P2},-9,CLR\n"  # the clearing firm's own
    )
    assert offsets() == {
        "ALFA": [("DLTA", 7)],
        "BRVO": [("CLR", 9)],
        "CHRL": [],
        "CLR": [("BRVO", 9)],
        "DLTA": [("ALFA", 7)],
    }
    assert "CLR submitted both long and short, under 5.6(c)(1)(C): 2" in result.stderr


def test_the_anonymous_form_has_spreads_only_and_does_not_depend_on_who_holds_what():
    run(boxes(ALFA=100, BRVO=-10, CHRL=-500), "--anonymous")
    first = Path("out/ALFA.csv").read_text()
    assert [(row["kind"], row["offsetting_size"]) for row in files()["ALFA"]] == [
        (kind, size) for kind in ("call_spread", "put_spread", "box") for size in ("100", "10")
    ]
    run(boxes(ALFA=100, BRVO=-900, ZULU=-10), "--anonymous")
    assert Path("out/ALFA.csv").read_text() == first
    assert set(files()) == {"ALFA", "BRVO", "ZULU"}


@pytest.mark.parametrize(
    ("option", "pids"),
    [
        ("--strikes=3700-3749.99", "C-3700 P-3700 CO-3700"),
        ("--strikes=3700.01-3750", "C-3750 P-3750 CO-3750"),
        ("--kinds=box,combo", "CO-3700 CO-3750 BX-3700-3750"),
        (
            "--single-strikes=3750-3750",
            "C-3750 P-3750 CO-3700 CO-3750 CS-3700-3750 PS-3700-3750 BX-3700-3750",
        ),
    ],
)
def test_strike_ranges_and_kinds(option, pids):
    run(boxes(ALFA=1, BRVO=-1), option)
    assert [row["pid"].removeprefix("SPXW-210115-") for row in files()["ALFA"]] == pids.split()


LISTS_OVER_TIME = (
    event("ALFA", "2021-01-11T08:00", {C1: 20})
    + event("ALFA", "2021-01-04T08:00", {C1: 10})
    + event("BRVO", "2021-01-04T08:00", {C1: -99})
    + event("CHRL", "2021-01-04T07:59", {C1: -99})
    + event("DLTA", "2021-01-10T08:00", {C1: -99})
)


@pytest.mark.parametrize(
    ("arguments", "found", "note"),
    [
        ([], [("BRVO", 20), ("DLTA", 20)], "CHRL's list of 2021-01-04, which is more than 7 days"),
        (["--as-of=2021-01-04"], [("BRVO", 10), ("CHRL", 10)], "lists submitted after 2021-01-04"),
        (["--as-of=2021-01-15"], [("DLTA", 20)], "BRVO's list"),
        (["--as-of=2021-01-16"], [], "positions that expired before 2021-01-16: 2"),
    ],
)
def test_only_current_lists_and_living_series_count(arguments, found, note):
    result = run(LISTS_OVER_TIME, *arguments)
    assert offsets()["ALFA"] == found
    assert note in result.stderr


def test_no_firms_name_leaves_the_folder_or_becomes_a_formula(tmp_path):
    names = ["../up", str(tmp_path / "root"), "..", "CON", "a\\b", "=1+1", "@x", 'A, "B"', "株式"]
    names += ["a/b", "x" * 256, "two\nlines"]
    lists = [event(name, "2021-01-06T08:00", {C1: -1}) for name in names]
    assert run("".join(lists) + event("Z", "2021-01-06T08:00", {C1: 1})).exit_code == 0
    written = {path for path in tmp_path.rglob("*") if path.is_file() and path.name != "lists.csv"}
    assert {path.parent for path in written} == {tmp_path / "desk" / "out"}
    assert len({path.name.lower() for path in written}) == len(names) + 1
    assert "CON" not in files()
    assert {firm for firm, _ in offsets()["Z"]} == {"'" * (n[0] in "=@") + n for n in names}


def test_a_folder_of_other_files_is_not_written_into():
    Path("out").mkdir()
    Path("out/ALFA.csv").write_text(PAIR)
    assert "holds ALFA.csv, which is not a position file" in run(PAIR).stderr
    assert Path("out/ALFA.csv").read_text() == PAIR


@pytest.mark.parametrize("option", ["--strikes=3900-3500", "--kinds=straddle", "--as-of=soon"])
def test_a_bad_option_is_named(option):
    result = run(PAIR, option)
    assert (result.exit_code, option.partition("=")[0] in result.stderr) == (2, True)
