"""Events that take several rows, in CSV, Parquet and workbooks."""

import io
import json
import random
from datetime import datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cleancross.errors import SettingsError
from cleancross.feeds.tables.writing import COLUMNS, rows_of
from cleancross.model.parsing import parse_event
from tests.feeds.reading import TEMPLATES, as_read, csv_text, read, template_rows
from tests.support.events import CALL, PUT, book, cross, futures, heartbeat, nbbo, order, party

LEGS = [{"series": CALL, "side": "buy", "ratio": 2}, {"series": PUT, "side": "sell"}]
EVENTS = [
    cross(contras=[party("BRVO", 60, effects=["open", "close"]), party("BRVO", 40, "F")]),
    cross(1, revision=1, status="busted"),
    cross(2, "X2", legs=[leg | {"price": "1.5"} for leg in LEGS], contras=[party("B", 30)] * 2),
    order(3, post_only=True, remove_fee="0.45", handling="price_adjust", sessions="rth_curb"),
    order(3, "O3", capacity="unknown", awaiting_trigger=True),
    order(4, "O2", "-1.25", legs=LEGS),
    order(4, "O2", "-1.25", legs=LEGS, status="cancelled"),
    futures(5, reported_at=nbbo(60)["ts"]),
    {"type": "position_list", "ts": nbbo(6)["ts"], "firm": "A", "positions": []},
    {"type": "listing", "ts": nbbo(7)["ts"], "class": "SPX", "penny": False},
    heartbeat(8),
    nbbo(9, bid=None),
    nbbo(9, PUT, sampled=True),
    book(10, bid_customer_size=0, sampled=True),
]


def unordered(events):
    return sorted(map(json.dumps, events))


def parquet(rows):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_struct_array(pa.array(rows)), file)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_cells(rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    return [names, *([row.get(name) for name in names] for row in rows)]


WRITERS = {
    "csv": lambda rows: csv_text(as_cells(rows)),
    "parquet": parquet,
    "xlsx": lambda rows: workbook(blotter=as_cells(rows)),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("kind", [*COLUMNS, "all"])
def test_events_read_back_from_their_rows(read_data, kind, form):
    events = [event for event in EVENTS if kind in (event["type"], "all")]
    rows = [
        row | ({"type": event["type"]} if kind == "all" else {})
        for event in events
        for row in rows_of(parse_event(event))
    ]
    assert unordered(read_data(WRITERS[form](rows)).clean) == unordered(as_read(*events))


def test_parquet_may_nest_legs_and_parties(read_data):
    assert read_data(parquet([cross(), futures()])).clean == as_read(cross(), futures())


def test_the_rows_of_a_cross_may_lie_anywhere(read_data):
    crosses = [cross(n, f"X{n}") for n in range(20)]
    rows = [row for event in crosses for row in rows_of(parse_event(event))]
    random.Random(0).shuffle(rows)
    rows.sort(key=lambda row: row["series"])
    assert read_data(csv_text(as_cells(rows))).clean == as_read(*crosses)


def test_without_a_ratio_column_quantities_are_contracts(read_data):
    event = cross(legs=[leg | {"price": "1.5"} for leg in LEGS])
    rows = rows_of(parse_event(event))
    for row in rows:
        row["quantity"] *= row.pop("ratio")
    assert read_data(csv_text(as_cells(rows))).clean == as_read(event)


def test_a_blotter_pasted_twice_gives_a_repeat_and_not_a_larger_cross(read_data):
    rows = template_rows("crosses")
    assert read_data(csv_text(rows + rows)).clean == read(TEMPLATES / "crosses.csv").clean * 2


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("price", "30.30", "at the same price"),
        ("side", "sell", "other side of each"),
        ("quantity", "90", "not in the ratio 1:1"),
        ("link_id", "L2", "its rows disagree"),
        ("role", "origin", "one origin"),
        ("effect", "", "some legs only"),
        ("ts", "2021-01-06T11:05:00-05:00", "over a second apart"),
        ("capacity", "customer", "line 5 is one of its rows"),
        ("cross_id", "", "line 5 may be one of its rows"),
    ],
)
def test_a_cross_with_a_bad_row_is_rejected_whole(read_data, column, value, cause):
    rows = template_rows("crosses")
    rows[4][rows[0].index(column)] = value
    result = read_data(csv_text(rows))
    assert result.events == []
    assert cause in result.reasons[-1]
    assert b"origin,ALFA" in result.rejects[-1].raw


def test_a_second_table_with_other_columns_is_not_read_under_the_first_header(read_data):
    rows = template_rows("nbbo")
    result = read_data(csv_text(rows + [[*row[:2], row[3], row[2], *row[4:]] for row in rows]))
    assert len(result.events) == 2
    assert "other columns starts here" in result.reasons[0]


def test_a_column_that_the_rows_type_lacks_is_ignored(read_data):
    text = "type,ts,class,penny,status\nlisting,2021-01-06T16:00:00Z,SPX,yes,enters\n"
    assert read_data(text).clean[0]["penny"] is True


def test_the_workbook_template_holds_what_the_csv_templates_do():
    names = ["crosses", "orders", "futures", "position_lists"]
    expected = read(*(TEMPLATES / f"{name}.csv" for name in names)).clean
    assert read(TEMPLATES / "blotter.xlsx").clean == expected


def test_typed_cells_and_sheets_that_are_not_blotters(read_data):
    header = ["Trade time", "Trade ID", "Symbol", "Qty", "Price", "Buyer", "Seller", "Link ID"]
    good = [
        datetime(2021, 1, 6, 11, 0, 2),
        1001,
        "ESH1",
        200.0,
        3720.35 - 0.1,
        "BRVO",
        "ALFA",
        "L1",
    ]
    rows = [["Futures"], [], header, good, [1609948802123456789, *good[1:]], [*good[:7], "=A1"]]
    data = workbook(cover=[["Daily blotter"]], trades=rows, totals=[["desk", "lots"], ["A", 1]])
    result = read_data(data, timezone="America/New_York")
    assert result.events == as_read(futures(trade_id="1001"))
    places = [f"{r.place.source.rpartition('/')[2]}:{r.place.position}" for r in result.rejects]
    assert places == ["trades:5", "trades:6", "totals:1"]
    assert "rounded" in result.reasons[0]
    assert "formula has no saved result" in result.reasons[1]
    assert len(read_data(data, timezone="UTC", ignore=["totals"]).rejects) == 2


EXPORT = "When,Ticket,Contract,Lots,Level\n2021-01-06 11:00:02,F1,ESH1,200,3720.25\n"
HEADINGS = {"ts": "When", "trade_id": "Ticket", "symbol": "Contract", "quantity": "Lots"}
MAPPING = {"type": "futures", "timezone": "-05:00", "columns": HEADINGS | {"price": "Level"}}


def test_a_mappings_conventions_are_its_own(read_data):
    events = read_data(EXPORT, timezone="UTC", mappings={"desk": MAPPING}).clean
    assert events == as_read(futures(buyer=None, seller=None, link_id=None))


def test_a_mistake_in_a_mapping_is_named(read_data):
    renamed = read_data(EXPORT.replace("Level", "Rate"), mappings={"desk": MAPPING})
    assert "like the mapping desk, but lacks Level" in renamed.reasons[0]
    with pytest.raises(ValueError, match="byer is not one of busted, buyer"):
        read_data(EXPORT, mappings={"desk": MAPPING | {"constants": {"byer": "A"}}})
    with pytest.raises(SettingsError, match="'maybe' is not one of"):
        read_data(EXPORT, mappings={"desk": MAPPING | {"constants": {"status": "maybe"}}})


def test_counts_that_pandas_made_floats_are_still_counts(read_data):
    rows = [row | {"ratio": 1.0, "quantity": 5.0} for row in rows_of(parse_event(order()))]
    assert read_data(parquet(rows)).clean == as_read(order())
