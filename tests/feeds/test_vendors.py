import random
from datetime import date
from types import SimpleNamespace

import databento_dbn as dbn
import pytest

from cleancross.feeds import text
from cleancross.feeds.tables import delimited
from tests.feeds.reading import ROOT, as_read, read
from tests.support.events import CALL, ELEVEN, PUT, book, nbbo

REAL = ROOT.parent / "shared" / "data"
EXCHANGES = "number_of_exchanges,{exchange,bid_size,bid,ask_size,ask}[number_of_exchanges]"
DATASHOP = "underlying_symbol,quote_datetime,root,expiration,strike,option_type"
INTERVALS = f"{DATASHOP},open,bid_size,bid,ask_size,ask"
TRADES = f"{DATASHOP},trade_size,best_bid,best_ask"
POLYGON = "ticker,ask_exchange,ask_price,ask_size,bid_exchange,bid_price,bid_size,sip_timestamp"


def tail(n):
    return f",{n % 3}" + ",5,1,9.0000,1,99.0000" * (n % 3)


def interval(n):
    return f"^SPX,2021-01-06 11:00:00,SPXW,2021-01-15,{3700 + n % 9}.000,C,0,4,50.0000,{n},51.0000"


def trade(n):
    return f"^SPX,2021-01-06 11:00:00.{n:03d},SPXW,2021-01-15,3700.000,C,7,50.0000,51.0000"


LAYOUTS = {
    "intervals": (INTERVALS, interval),
    "intervals by exchange": (f"{INTERVALS},{EXCHANGES}", lambda n: interval(n) + tail(n)),
    "trades": (f"{TRADES},{EXCHANGES}", lambda n: trade(n) + tail(n)),
    "polygon": (POLYGON, lambda n: f"O:SPXW210115C03700000,302,51.0,{n},302,50,4,{ELEVEN + n}"),
    "book": (
        "type,venue,ts,series,bid,ask",
        lambda n: f"book,C{n % 2},2021-01-06T11:00:00.{n}-05:00,{CALL},50,51",
    ),
}
FAULTS = [
    "",
    " ",
    "x",
    "-1",
    "1,5",
    "1e2",
    "0.00001",
    "nan",
    "n/a",
    "null",
    " 7 ",
    "1.0",
    "P",
    "put",
]
FAULTS += ["2021-01-06 11:00", "2021-02-30", "1/15/2021", "2021-11-07 01:30:00", "é", "1609948800"]


@pytest.fixture(params=["rows", "columns"])
def either_path(request, monkeypatch):
    monkeypatch.setattr(delimited, "WORTH_COLUMNS", 0 if request.param == "columns" else 10**9)


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("intervals", nbbo(0, "SPXW  210115C03702000", bid_size=4, ask_size=2, sampled=True)),
        (
            "intervals by exchange",
            nbbo(0, "SPXW  210115C03702000", bid_size=4, ask_size=2, sampled=True),
        ),
        ("trades", nbbo(0.002, sampled=True)),
        ("polygon", nbbo(ELEVEN + 2, bid_size=4, ask_size=2)),
    ],
)
def test_a_vendor_file_needs_no_flag_and_heeds_none(read_data, either_path, layout, expected):
    header, row = LAYOUTS[layout]
    data = "\r\n".join([header, *map(row, range(3))])
    assert (
        read_data(data).clean[2:] == read_data(data, timezone="UTC").clean[2:] == as_read(expected)
    )


@pytest.mark.parametrize("quoted", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_and_rows_agree_on_a_damaged_file(read_data, monkeypatch, layout, quoted):
    header, row = LAYOUTS[layout]
    rng, lines = random.Random(layout), [header]
    for n in range(999):
        cells = row(n).split(",")
        if rng.random() < 0.1:
            at = rng.randrange(len(cells))
            cells[at : at + 1] = rng.choice([[], *([fault] for fault in FAULTS)])
        line = ",".join(f'"{cell}"' if quoted else cell for cell in cells)
        lines.append(rng.choices([line, "", header], [200, 1, 1])[0])
    monkeypatch.setattr(text, "BLOCK_BYTES", 2_000)
    results = []
    for threshold in (0, 10**9):
        monkeypatch.setattr(delimited, "WORTH_COLUMNS", threshold)
        result = read_data("\n".join(lines))
        results.append((sorted(map(str, result.events)), result.rejects, result.notes))
    assert results[0] == results[1]
    assert 20 < len(results[0][1]) < 120


def dbn_file(schema, *records, symbols=None, version=3, ts_out=False):
    days = {"start_date": date(2021, 1, 6), "end_date": date(2021, 1, 7)}
    mappings = [
        SimpleNamespace(raw_symbol=symbol, intervals=[SimpleNamespace(**days, symbol=str(number))])
        for number, symbol in ({1: CALL, 2: PUT} if symbols is None else symbols).items()
    ]
    metadata = dbn.Metadata(
        dataset="OPRA.PILLAR",
        start=ELEVEN,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=schema and dbn.Schema(schema),
        mappings=mappings,
        version=version,
        ts_out=ts_out,
    )
    return bytes(metadata) + b"".join(map(bytes, records))


def level(kind, bid=50 * 10**9):
    return kind(bid_px=bid, ask_px=51 * 10**9, bid_sz=4, ask_sz=2)


def common(instrument=1, publisher=30):
    ids = {"publisher_id": publisher, "instrument_id": instrument}
    return ids | {
        "ts_event": ELEVEN,
        "ts_recv": ELEVEN + 7,
        "price": 0,
        "size": 0,
        "side": dbn.Side.NONE,
    }


def cmbp(instrument=1, **prices):
    levels = level(dbn.ConsolidatedBidAskPair, **prices)
    return dbn.CMBP1Msg(rtype=177, action=dbn.Action.ADD, levels=levels, **common(instrument, 22))


SIZED = {"bid_size": 4, "ask_size": 2}


@pytest.mark.parametrize("version", [1, 2, 3])
def test_mbp_1_rows_are_the_nbbo_or_a_venues_book_without_customer_sizes(read_data, version):
    more = {"action": dbn.Action.ADD, "depth": 0, "levels": level(dbn.BidAskPair)}
    records = [dbn.MBP1Msg(**more, **common(1, publisher)) for publisher in (30, 22)]
    events = read_data(dbn_file("mbp-1", *records, version=version)).clean
    assert events == as_read(nbbo(0, **SIZED), book(0))


def test_a_sampled_quote_holds_as_of_its_receipt(read_data):
    record = dbn.CBBOMsg(rtype=193, levels=level(dbn.ConsolidatedBidAskPair), **common())
    assert read_data(dbn_file("cbbo-1m", record)).clean == as_read(
        nbbo(ELEVEN + 7, **SIZED, sampled=True)
    )


def test_each_bad_dbn_record_is_rejected_by_itself(read_data):
    records = [cmbp(2, bid=dbn.UNDEF_PRICE), cmbp(9), cmbp(bid=1), cmbp(), cmbp()]
    result = read_data(dbn_file("cmbp-1", *records)[:-3])
    assert result.events == as_read(nbbo(0, PUT, bid=None, **SIZED), nbbo(0, **SIZED))
    assert [reject.place.position for reject in result.rejects] == [2, 3, 5]
    for reason, cause in zip(
        result.reasons, ["instrument 9", "4 decimal", "truncated"], strict=True
    ):
        assert cause in reason


def test_a_live_recording_names_its_symbols_as_it_goes(read_data):
    def mapping(symbol):
        raw = dbn.SType.RAW_SYMBOL
        return dbn.SymbolMappingMsg(0, 1, ELEVEN, raw, symbol, raw, symbol, 0, 0)

    data = dbn_file(None, mapping(CALL), cmbp(), mapping(PUT), cmbp(), symbols={})
    assert [event["series"] for event in read_data(data).clean] == [CALL, PUT]


@pytest.mark.skipif(not REAL.is_dir(), reason="the real vendor samples are not beside the checkout")
def test_real_databento_files():
    result = read(REAL / "databento")
    assert [source.ignored for source in result.sources] == [True, False, False, False, True]
    assert len(result.clean) == 12
    last = nbbo(
        "2025-02-20T14:33:00Z", "AAPL250221C00250000", "0.34", "0.36", bid_size=62, ask_size=79
    )
    assert as_read(last | {"sampled": True})[0] in result.events


@pytest.mark.parametrize("rtype", [0, 22, 99])
def test_a_quote_whose_type_is_damaged_is_rejected(read_data, rtype):
    damaged = bytearray(bytes(cmbp()))
    damaged[1] = rtype
    result = read_data(dbn_file("cmbp-1", damaged, cmbp()))
    assert len(result.events) == 1
    assert "does not belong here" in result.reasons[0]
