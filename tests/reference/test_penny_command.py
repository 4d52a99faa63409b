"""`cleancross penny`"""

import json
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from click.testing import CliRunner

from cleancross.cli import main
from tests.support.events import order

MONTHS = [date(2019 + (n + 10) // 12, (n + 10) % 12 + 1, 1) for n in range(13)]
# GONE stops trading in May 2020. FALL drops under $200 in November.
ROWS = [
    (month, name, volume, price)
    for month in MONTHS
    for name, volume, price in (
        ("ACME", 5000, 50.25),
        ("DEAR", 4000, 900),
        ("FALL", 3000, 199.5 if month == MONTHS[-1] else 250),
        ("GONE", 2000 * (month < date(2020, 5, 1)), 10),
    )
]
CHANGES = [
    ("2020-07-01", "ACME", "enters", "EDGX 21.5(e)(1)", 1),
    ("2020-07-01", "DEAR", "outside", "EDGX 21.5(e)", None),
    ("2020-07-01", "FALL", "outside", "EDGX 21.5(e)", None),
    ("2020-07-01", "GONE", "enters", "EDGX 21.5(e)(1)", 2),
    ("2021-01-04", "FALL", "enters", "EDGX 21.5(e)(2)(A)", 2),
    ("2021-04-01", "GONE", "leaves", "EDGX 21.5(e)(2)(B)", None),
]


def table(header="month,class,volume,price", row="{0:%Y-%m},{1},{2},{3}"):
    return "\n".join([header, *(row.format(*cells) for cells in ROWS)]) + "\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, **tables):
    for name, text in tables.items():
        Path(f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return CliRunner().invoke(main, ["penny", *(f"{name}.csv" for name in tables), *arguments])


def changes(*arguments, **tables):
    result = run("--format=jsonl", *arguments, **tables)
    assert result.exit_code == 0, result.stderr
    rows = map(json.loads, result.stdout.splitlines())
    return [tuple(row[name] for name in ("day", "class", "change", "rule", "rank")) for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table().encode("utf-16"),
        "OCC volumes\n\n"
        + table("Month\tSymbol\tCleared Volume\tClose", "{0:%b-%y}\t{1}\t{2:,}\t${3}"),
        table("month;class;volume;price", "{0:%m/%Y};{1};{2};{3}").replace(".", ","),
        table("date,class,volume,price", "{0:%m}/28/{0:%Y},{1},{2}.0,{3:.6f}"),
        table("price,notes,volume,class,month", "{3},,{2},{1},{0:%Y%m}"),
    ],
    ids=["plain", "utf-16", "report", "european", "dates", "reordered"],
)
def test_volumes_are_read_as_people_save_them(text):
    assert changes(volumes=text) == CHANGES


def test_a_workbook_with_volumes_and_prices_on_two_sheets():
    book = openpyxl.Workbook()
    for title, at in (("volume", 2), ("price", 3)):
        sheet = book.create_sheet(title)
        sheet.append(("month", "class", title))
        for row in ROWS:
            sheet.append((row[0], row[1], row[at]))
    book.save("occ.xlsx")
    assert changes("occ.xlsx") == CHANGES


def test_prices_and_events_come_in_tables_of_their_own():
    prices = "date,class,price\n2020-06-19,ACME,199.99999\n2020-06-19,FALL,200\n2020-06-22,FALL,1\n"
    events = (
        "date,class,event,from_class,until\n2020-01-02,DEAR,Pilot,,\n2020-03-02,GONE,delisted,,\n"
        "2020-08-03,SPIN,corporate action,DEAR,\n2020-08-03,ACME,ineligible,,2020-09-18\n"
    )
    volumes = "".join(table("month,class,volume", "{0:%Y-%m},{1},{2}").splitlines(True)[:25])
    found = changes(volumes=volumes, prices=prices + "2020-04-30,FALL,250\n", events=events)
    assert [row[:3] for row in found if row[2] != "outside"] == [
        ("2020-07-01", "ACME", "enters"),
        ("2020-07-01", "DEAR", "enters"),
        ("2020-08-03", "SPIN", "enters"),
        ("2020-09-21", "ACME", "leaves"),
    ]


def test_adjusted_roots_count_for_their_class_and_singly_listed_ones_not_at_all():
    more = "month,class,volume,price,multiply_listed\n2020-01,GONE1,99999,700,\n"
    more += "2020-01,SPXW,999999,3300,\n2020-01,SOLO,999999,5,no\n"
    first = [(row[1], row[4]) for row in changes(volumes=table(), more=more)[:-2]]
    assert first == [("ACME", 2), ("DEAR", None), ("FALL", None), ("GONE", 1)]
    assert "not multiply listed: SOLO, SPX" in run(volumes=table(), more=more).stderr


def test_the_members_on_a_day():
    def members(day):
        return [line.split()[1] for line in run("--on", day, v=table()).stdout.splitlines()[1:]]

    assert members("2021-01-03") == ["ACME", "GONE"]
    assert members("2021-01-04") == ["ACME", "FALL", "GONE"]
    assert members("2021-04-01") == ["ACME", "FALL"]
    assert "membership is known from 2020-07-01" in run("--on=2020-06-30", v=table()).stderr


@pytest.mark.parametrize("format", ["jsonl", "csv"])
def test_check_takes_the_output_as_listings(format):
    Path(f"listings.{format}").write_text(run("--format", format, volumes=table()).stdout)
    cases = {
        "FALL-before": "2020-12-31T15:59:00-05:00",
        "FALL-after": "2021-01-04T09:30:00-05:00",
        "GONE-before": "2021-03-31T15:59:00-04:00",
        "GONE-after": "2021-04-01T09:30:00-04:00",
        "DEAR-never": "2021-04-01T09:30:00-04:00",
    }
    orders = [
        order(ts, name, "1.01", venue="EDGX", series=f"{name[:4]}211217C00050000")
        for name, ts in cases.items()
    ]
    Path("orders.jsonl").write_text("\n".join(map(json.dumps, orders)))
    command = ["check", f"listings.{format}", "orders.jsonl", "--store=none", "--format=jsonl"]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 1, result.stderr
    found = {(f["subject"], f["outcome"]) for f in map(json.loads, result.stdout.splitlines())}
    assert found == {("FALL-before", "fail"), ("GONE-after", "fail"), ("DEAR-never", "fail")}


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("month,class,volume", "2020-13,NEW,5", "month: '2020-13' is not a month"),
        ("month,class,volume", "2020-01,NEW,-5", "volume: -5 is negative"),
        ("volume,class,month", "#REF!,NEW,2020-01", "volume: '#REF!' is not a number"),
        ("month,class,volume", "2020-01,SUM,x", "volume: 'x' is not a number"),
        ("month,class,volume", "2020-01,NEW,", "volume: missing"),
        ("month,class,volume", "2020-01,NEW,1,500", "the row has 4 cells"),
        ("month,class,volume", "2020-01,=1+1,5", "class: '=1+1' is not an option root"),
        (
            "month,class,volume",
            "2020-01,ACME,5",
            "ACME has a volume for 2020-01 already, at a.csv:10",
        ),
        ("month,class,price", "2020-01,ACME,51", "price: ACME is 50.25 for 2020-01"),
        ("date,class,price", "2020-06-19,ACME,0", "price: 0 is not above zero"),
        ("date,class,price", "06/05/2020,ACME,9", "date: '06/05/2020' is 2020-05-06 or 2020-06-05"),
        ("date,class,event", "2020-08-03,ACME,merged", "event: 'merged' is not one of pilot"),
        ("date,class,event", "2020-08-03,NEW,corporate_action", "from_class: missing"),
        ("date,class,event", "2020-01-02,ACME,member", "the Program began on 2020-07-01"),
        ("date,class,event,until", "2020-08-03,ACME,delisted,2020-08-01", "until: 2020-08-01 is"),
    ],
)
def test_a_malformed_row_is_named(header, row, cause):
    result = run(a=table(), b=f"{header}\n\n{row}\n")
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"b.csv:3: {cause}" in result.stderr


def test_a_failed_export_does_not_go_unmentioned():
    notes = run(a=table(), b="", c="date,class,event\n").stderr
    assert "b.csv was ignored: an empty file" in notes
    assert "c.csv has a header and no rows" in notes


def test_many_bad_rows_are_counted_and_the_first_are_shown():
    lines = run(a=table(row="{0:%Y-%m},{1},x,{3}")).stderr.splitlines()
    assert (lines[0], lines[-1]) == ("cleancross: 52 problems", "  and 42 more")


@pytest.mark.parametrize("content", ["class,volume\nACME,5\n", b"\x89PNG\0\0\0\1", b"\x1f\x8b\x08"])
def test_a_file_that_is_no_such_table_is_an_error(content):
    result = run(a=table(), b=content)
    assert (result.exit_code, result.stderr[:17]) == (2, "cleancross: b.csv")
