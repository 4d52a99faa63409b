"""No column that could change a verdict is dropped in silence."""

import json

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from tests.feeds.reading import TEMPLATES, as_read, csv_text, read, template_rows
from tests.feeds.test_blotters import as_cells, parquet, workbook
from tests.support.events import CALL, PUT, book, cross, futures, nbbo, order

NOW = "2021-01-06T11:00:00-05:00"
ROWS = {
    "cross": [
        {"ts": NOW, "cross_id": "X1", "kind": "rfc", "venue": "CBOE", "link_id": "L1"}
        | {"role": role, "firm": firm, "capacity": "M", "quantity": 100}
        | {"series": series, "side": side, "price": price}
        for role, firm, sides in (("origin", "ALFA", "buy sell"), ("contra", "BRVO", "sell buy"))
        for series, side, price in zip((CALL, PUT), sides.split(), ("50.50", "30.25"), strict=True)
    ],
    "futures": [
        {"ts": futures()["ts"], "trade_id": "F1", "symbol": "ESH1", "quantity": 200}
        | {"price": "3720.25", "link_id": "L1"}
    ],
    "order": [
        {"ts": NOW, "order_id": "O1", "venue": "CBOE", "capacity": "C", "quantity": 5}
        | {"series": CALL, "side": "buy", "price": "50.50"}
    ],
    "list": [{"ts": NOW, "firm": "ALFA", "series": CALL, "quantity": 100}],
    "quote": [{"ts": NOW, "series": CALL, "bid": "50", "ask": "51"}],
}
SHORT = {"type": "position_list", "ts": NOW, "firm": "ALFA"}
SHORT |= {"positions": [{"series": CALL, "quantity": -100}]}
SOLD = futures(buyer=None)


def table(kind, extra):
    rows = [{k: v for k, v in (row | extra).items() if v is not None} for row in ROWS[kind]]
    return csv_text(as_cells(rows))


@pytest.mark.parametrize(
    ("kind", "extra", "expected"),
    [
        ("cross", {"Trade Status": "Busted"}, cross(status="busted")),
        ("cross", {"EXECSTATUS": "CXL"}, cross(status="cancelled")),
        ("cross", {"Booking State": "void"}, cross(status="busted")),
        ("cross", {"Busted?": "Y"}, cross(status="busted")),
        ("cross", {"Is Cancelled": "false", "Status": "Done", "State": "Active"}, cross()),
        ("cross", {"Review Status": "Open", "Notes": "call the desk", "Currency": "USD"}, cross()),
        ("cross", {"Multiplier": 100, "Exchange": "XCBO", "Qty": "100.0"}, cross()),
        ("cross", {"venue": None, "Exchange": "Cboe EDGX"}, cross(venue="EDGX")),
        ("cross", {"ts": None, "Time (CT)": "2021-01-06 10:00:00"}, cross()),
        ("cross", {"ts": "2021-01-06 16:00:00", "Time Zone": "UTC"}, cross()),
        ("futures", {"Buy/Sell": "S", "Firm": "ALFA", "Counterparty": "BRVO"}, futures()),
        ("futures", {"quantity": -200, "Firm": "ALFA", "Multiplier": 50}, SOLD),
        ("futures", {"Way": "Sold", "firm": "ALFA"}, SOLD),
        ("futures", {"seller": "ALFA", "Status": "Cancelled"}, SOLD | {"status": "busted"}),
        ("futures", {"Order ID": 7, "Exchange": "CME", "seller": "ALFA", "Action": "Sell"}, SOLD),
        ("list", {"side": "short", "Short Name": "Alfa", "Business Unit": "Index"}, SHORT),
        ("order", {"Order Status": "Filled"}, order(0, status="executed", quantity=0)),
        ("order", {"Status": "Partial", "Leaves Qty": 2, "OrdType": "LMT"}, order(0, quantity=2)),
        ("order", {"capacity": None}, order(0, capacity="unknown")),
        ("list", {"Long/Short": "Short"}, SHORT),
        ("list", {"L/S": "S"}, SHORT),
        ("list", {"Sign": "-"}, SHORT),
        ("list", {"Position Type": "SHORT"}, SHORT),
        ("list", {"quantity": None, "Long": 20, "Short": 120}, SHORT),
        ("quote", {"Exch": "phlx"}, book(0, venue="PHLX")),
        ("quote", {"exchange": "OPRA", "bid_exchange": "PHLX", "Status": "Open"}, nbbo(0)),
        ("quote", {"Root": "spxw", "Strike": "3,700.00", "Put/Call": "Call"}, nbbo(0)),
    ],
)
def test_a_telling_column_is_understood(read_data, either_path, kind, extra, expected):
    assert read_data(table(kind, extra)).clean == as_read(expected)


@pytest.mark.parametrize(
    ("kind", "extra"),
    [
        ("cross", {"Trade Status": "Amended"}),
        ("cross", {"status": "executed", "Trade Status": "Busted"}),
        ("cross", {"Remarks": "Busted by the floor"}),
        ("cross", {"Settlement Status": "Cancelled"}),
        ("cross", {"Bust Time": "11:05:00"}),
        ("cross", {"Action": "DELETE"}),
        ("order", {"Action": "Sell"}),
        ("cross", {"Buy/Sell": "Buy"}),
        ("cross", {"Exchange": "PHLX"}),
        ("cross", {"Qty": 90}),
        ("cross", {"Price Unit": "cents"}),
        ("cross", {"Currency": "EUR"}),
        ("cross", {"Multiplier": 10}),
        ("cross", {"Floor": "Y"}),
        ("futures", {"Contract Size": 5}),
        ("order", {"Order Type": "Stop Limit"}),
        ("order", {"Debit/Credit": "Credit"}),
        ("list", {"Short": "Y"}),
        ("list", {"Side": "Long", "Direction": "Short"}),
        ("list", {"Status": "Withdrawn"}),
        ("quote", {"Quote Status": "Halted"}),
        ("quote", {"Source": "PHLX"}),
        ("quote", {"Where": "MIAX"}),
        ("quote", {"Reporting Exch": "X"}),
        ("quote", {"Exchange ID": 5}),
    ],
)
def test_otherwise_its_rows_are_rejected_with_its_name(read_data, either_path, kind, extra):
    heading, data = list(extra)[-1], table(kind, extra)
    result = read_data(data)
    assert result.events == []
    assert heading in result.reasons[0]
    allowed = read_data(data, ignore_columns=[heading.upper()])
    assert len(allowed.clean) == 1
    assert f"columns not used: {heading}" in allowed.notes


@pytest.mark.parametrize(
    "extra",
    [{"strike": 3750}, {"right": "P"}, {"Expiration": "2021-01-22"}, {"root": "SPX"}],
    ids=str,
)
@pytest.mark.parametrize("kind", ["quote", "order", "list"])
def test_a_symbol_must_agree_with_its_parts(read_data, either_path, kind, extra):
    assert "the columns disagree" in read_data(table(kind, extra)).reasons[0]
    assert "the columns disagree" in read_data(parquet([ROWS[kind][0] | extra])).reasons[0]


def test_a_futures_side_needs_a_firm(read_data):
    data = table("futures", {"side": "sell", "link_id": None})
    assert "give --firm" in read_data(data).reasons[0]
    assert read_data(data, firm="ALFA").clean == as_read(SOLD | {"link_id": None})


def test_a_fixed_point_quote_is_refused_until_its_scale_is_given(read_data, either_path):
    data = table("quote", {"bid": 50 * 10**6, "ask": 51 * 10**6})
    assert "fixed-point" in read_data(data).reasons[0]
    mapping = {"type": "nbbo", "columns": {"bid": "bid"}, "divide_by": {"bid": 10**6, "ask": 10**6}}
    assert read_data(data, mappings={"feed": mapping}).clean == as_read(nbbo(0))


def test_a_firm_is_one_firm_in_any_letter_case(read_data):
    rows = [*ROWS["cross"][:3], ROWS["cross"][3] | {"firm": "Brvo"}]
    assert read_data(csv_text(as_cells(rows))).clean == as_read(cross())


@pytest.mark.parametrize(
    "total",
    [
        {"ts": "Total", "quantity": 400},
        {"ts": "GRAND TOTAL:", "quantity": "1,400", "price": "$161.50"},
        {"cross_id": "X1 Total", "quantity": 400},
        {"ts": NOW, "cross_id": "Subtotal", "quantity": 400},
        {"capacity": "Totals", "quantity": 400},
        {"quantity": 400},
        {"ts": "4 rows"},
        {"ts": "End of report"},
    ],
    ids=str,
)
def test_a_total_row_is_left_out_and_counted(read_data, total):
    cells = as_cells([*ROWS["cross"], total])
    short = csv_text([*cells[:-1], [cell for cell in cells[-1] if cell is not None]])
    for data in (csv_text(cells), workbook(blotter=cells), *[short] * (len(total) > 1)):
        result = read_data(data)
        assert result.clean == as_read(cross())
        assert "total rows left out: 1" in result.notes


def test_a_firm_called_total_is_no_total(read_data):
    assert read_data(table("futures", {"seller": "TOTAL", "trade_id": 7})).clean[0]["seller"]
    assert read_data(table("list", {"firm": "Total"})).clean[0]["firm"] == "Total"


@pytest.mark.parametrize(
    ("name", "column", "value", "check", "line"),
    [
        ("crosses", "price", "n/a", "futures_orphan", 2),
        ("futures", "quantity", "lots", "futures_present", 2),
        ("futures", "link_id", '"L1', "futures_present", 2),
    ],
)
def test_a_finding_names_the_rejected_row_that_it_may_be_missing(
    tmp_path, name, column, value, check, line
):
    for template in ("crosses", "futures"):
        rows = template_rows(template)
        if template == name:
            rows[-1][rows[0].index(column)] = value
        (tmp_path / f"{template}.csv").write_text("\n".join(map(",".join, rows)))
    (tmp_path / "quotes.csv").write_text(table("quote", {"bid": "L1"}))
    result = CliRunner().invoke(main, ["check", str(tmp_path), "--store=none", "--format=jsonl"])
    (finding,) = (f for f in map(json.loads, result.stdout.splitlines()) if f["check"] == check)
    assert f"rejected at {tmp_path / name}.csv:{line} may be the missing" in finding["reason"]
    assert len(finding["evidence"]["rejected_records"]) == 1


def test_the_templates_leave_no_column_unused():
    assert "not used" not in read(TEMPLATES).notes
