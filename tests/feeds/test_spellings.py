"""Tables as people save them give the same events, or a reason that names the flag."""

import codecs

import pytest

from tests.feeds.reading import TEMPLATES, as_read, csv_text, read, template_rows
from tests.support.events import CALL, futures

NEW_YORK = {"timezone": "America/New_York"}
NUMBERS = {"price", "bid", "ask", "quantity"}


def each_cell(rows, change):
    return [
        rows[0],
        *([change(*pair) for pair in zip(rows[0], row, strict=True)] for row in rows[1:]),
    ]


def european(rows):
    rows = each_cell(rows, lambda name, cell: cell.replace(".", ",") if name in NUMBERS else cell)
    return csv_text(rows, delimiter=";")


def shouted(name, cell):
    return cell[:1].upper() if name == "side" else cell.upper()


FORMS = {
    "byte-order mark": lambda rows: codecs.BOM_UTF8 + csv_text(rows).encode(),
    "UTF-16 with tabs": lambda rows: csv_text(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: csv_text(rows).encode("utf-16-be"),
    "Windows-1252 title": lambda rows: ("Société, été\n\n" + csv_text(rows)).encode("cp1252"),
    "semicolons and decimal commas": european,
    "Excel's separator line": lambda rows: "sep=|\n" + csv_text(rows, delimiter="|"),
    "CRLF and blank rows": lambda rows: csv_text(rows, lineterminator="\r\n,,\r\n\r\n"),
    "CR": lambda rows: csv_text(rows, lineterminator="\r"),
    "no last line feed": lambda rows: csv_text(rows).rstrip(),
    "all quoted": lambda rows: csv_text(rows, quoting=1),
    "padded": lambda rows: csv_text([[f"  {cell} " for cell in row] for row in rows]),
    "capitals and B/S": lambda rows: csv_text(each_cell(rows, shouted)),
    "headings in words": lambda rows: csv_text(
        [[name.replace("_", " ").title() for name in rows[0]], *rows[1:]]
    ),
    "columns reversed": lambda rows: csv_text([row[::-1] for row in rows]),
    "a note over two lines": lambda rows: csv_text(
        [[*rows[0], "note"], *([*row, 'said "no",\nthen yes'] for row in rows[1:])]
    ),
    "trailing commas": lambda rows: csv_text([rows[0], *([*row, ""] for row in rows[1:])]),
    "header repeated": lambda rows: csv_text([*rows[:2], rows[0], *rows[2:]]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["crosses", "orders", "futures", "position_lists", "nbbo"])
def test_a_saved_form_gives_the_same_events(read_data, name, form):
    expected = read(TEMPLATES / f"{name}.csv").clean
    assert expected
    assert read_data(FORMS[form](template_rows(name))).clean == expected


def trade(ts="2021-01-06T11:00:02-05:00", quantity="200", price="3720.25", **dialect):
    header = ["ts", "trade_id", "symbol", "quantity", "price", "buyer", "seller", "link_id"]
    return csv_text([header, [ts, "F1", "ESH1", quantity, price, "BRVO", "ALFA", "L1"]], **dialect)


@pytest.mark.parametrize(
    ("ts", "settings"),
    [
        ("2021-01-06 11:00:02", NEW_YORK),
        ("2021/01/06 11:00:02,000 -0500", {}),
        ("2021-01-06 16:00:02 UTC", NEW_YORK),
        ("20210106-16:00:02.000Z", {}),
        ("20210106T160002Z", {}),
        ("20210106;110002", NEW_YORK),
        ("20210106 110002", NEW_YORK),
        ("20210106110002", NEW_YORK),
        ("2021-01-06;11:00:02 EST", {}),
        ("2021-01-06, 110002", NEW_YORK),
        ("6 Jan 2021 11:00:02 EST", {}),
        ("Wed, January 6th, 2021 at 10:00:02 AM CT", {}),
        ("06-Jan-21 4:00:02 PM GMT", {}),
        ("1/6/2021 11:00:02 am", {**NEW_YORK, "date_order": "mdy"}),
        ("06.01.2021 11:00:02", {**NEW_YORK, "date_order": "dmy"}),
        ("1609948802", {"epoch_unit": "s"}),
        ("1609948802000", {"epoch_unit": "ms"}),
        ("1609948802000000000", {"epoch_unit": "ms"}),
        ("1,609,948,802,000,000,000", {}),
        ("44202.4583564815", {**NEW_YORK, "allow_rounded_times": True}),
    ],
)
def test_times(read_data, ts, settings):
    assert read_data(trade(ts), **settings).clean == as_read(futures())


@pytest.mark.parametrize(
    ("ts", "settings", "cause"),
    [
        ("2021-01-06 11:00:02", {}, "give --timezone"),
        ("03/04/2021 11:00:02", NEW_YORK, "2021-03-04 or 2021-04-03; give --date-order"),
        ("13/04/2021 11:00:02", {**NEW_YORK, "date_order": "mdy"}, "not a date in mdy order"),
        ("2021-11-07 01:30:00", NEW_YORK, "happens twice"),
        ("2021-07-06 11:00:02 EST", {}, "may be an hour out; give --timezone"),
        ("1609948802", {}, "give --epoch-unit"),
        ("1609948802000", {"epoch_unit": "s"}, "outside the years"),
        ("1.60995E+18", {"allow_rounded_times": True}, "rounded beyond use"),
        ("1.60994880212346E+18", {}, "give --allow-rounded-times"),
        ("2021-01-06 11:00", NEW_YORK, "no seconds"),
        ("00:02.0", NEW_YORK, "has no date"),
        ("2021-01-06", NEW_YORK, "no time of day"),
    ],
)
def test_a_doubtful_time_is_rejected_with_its_cause(read_data, ts, settings, cause):
    result = read_data(trade(ts), **settings)
    assert result.events == []
    assert cause in result.reasons[0]
    assert result.rejects[0].place.position == 2


def test_nanoseconds_cut_to_fifteen_digits_are_noticed(read_data):
    rows = [["ts", "series", "bid", "ask"]]
    rows += [[f"160994880{n}12346{n}0000"[:15] + "0000", CALL, "1", "2"] for n in range(5)]
    result = read_data(csv_text(rows))
    assert len(result.rejects) == 5
    assert "rejected for want of --allow-rounded-times: 5" in result.notes
    assert len(read_data(csv_text(rows), allow_rounded_times=True).clean) == 5


def test_one_unambiguous_date_settles_the_order_of_the_others(read_data):
    result = read_data(
        "Date,Time,Root,Expiry,Strike,Type,Bid,Ask\n06/01/2021,11:00:00,spxw,15/01/2021,3700,Call,1,2\n",
        **NEW_YORK,
    )
    assert (result.clean[0]["ts"][:19], result.clean[0]["series"]) == ("2021-01-06T11:00:00", CALL)
    assert "dmy" in result.notes


@pytest.mark.parametrize(
    ("quantity", "price", "delimiter"),
    [
        ("1,200", "$3,720.25", ","),
        ("1.200", "3.720,25", ";"),
        ("1 200", "3\u00a0720,25", ";"),
        ("1'200", "3'720.25", "\t"),
        ("1200.0", "3720,25", ","),
        ("1.2E+03", "\uff13720.2500", ","),
    ],
)
def test_numbers(read_data, quantity, price, delimiter):
    text = trade(quantity=quantity, price=price, delimiter=delimiter)
    assert read_data(text).clean == as_read(futures(quantity=1200))


@pytest.mark.parametrize(("mark", "price"), [(".", "3720.00"), (",", "3.72")])
def test_a_number_that_reads_two_ways_needs_the_flag(read_data, mark, price):
    text = trade(price="3,720", delimiter=";")
    assert "give --decimal-mark" in read_data(text).reasons[0]
    assert read_data(text, decimal_mark=mark).clean[0]["price"] == price


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",200,", ",1,200,", "9 cells and the header has 8"),
        (",ALFA,L1", "", "6 cells"),
        ("F1", "1.23457E+11", "a spreadsheet has rounded"),
        ("BRVO", '"BRVO', "quotation mark"),
        ("buyer", "price", "could each be price"),
        ("price", "level", "no column for price"),
    ],
)
def test_a_row_that_could_be_misread_is_rejected(read_data, old, new, cause):
    result = read_data(trade().replace(old, new))
    assert result.events == []
    assert cause in result.reasons[0]


def test_an_unknown_bid_is_not_taken_for_no_bid(read_data):
    result = read_data(
        f"ts,series,bid,ask\n2021-01-06T16:00:00Z,{CALL},n/a,2\n2021-01-06T16:00:01Z,{CALL},,2\n"
    )
    assert result.reasons == ["bid: 'n/a' is not a number"]
    assert result.events[0]["bid"] == "0.00"


def test_legacy_text_is_read_as_windows_1252_unless_named(read_data):
    result = read_data(trade().replace("ALFA", "Société").encode("cp1252"))
    assert result.clean[0]["seller"] == "Société"
    assert "--encoding" in result.notes
    cyrillic = trade().replace("ALFA", "Банк").encode("cp1251")
    assert read_data(cyrillic, encoding="cp1251").clean[0]["seller"] == "Банк"
