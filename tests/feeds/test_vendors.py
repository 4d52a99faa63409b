import csv
import random
from datetime import date
from types import SimpleNamespace

import databento_dbn as dbn
import pytest

from cleancross.feeds import text
from cleancross.feeds.tables import delimited
from tests.feeds.reading import ROOT, as_read, read
from tests.feeds.test_blotters import workbook
from tests.support.events import CALL, ELEVEN, PUT, book, futures, nbbo

REAL = ROOT.parent / "shared" / "data"
EXCHANGES = "number_of_exchanges,{exchange,bid_size,bid,ask_size,ask}[number_of_exchanges]"
DATASHOP = "underlying_symbol,quote_datetime,root,expiration,strike,option_type"
INTERVALS = f"{DATASHOP},open,bid_size,bid,ask_size,ask"
TRADES = f"{DATASHOP},trade_size,best_bid,best_ask"
POLYGON = "ticker,ask_exchange,ask_price,ask_size,bid_exchange,bid_price,bid_size,sip_timestamp"


THETA = "bid_size,bid_exchange,bid,bid_condition,ask_size,ask_exchange,ask,ask_condition"
DATABENTO = (
    "ts_recv,ts_event,rtype,publisher_id,action,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol"
)


def databento(ts, prices="50000000000,51000000000", kind="177,30", size=2, series=CALL):
    return f"{ts},{ts},{kind},A,{prices},4,{size},{series}"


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
    "thetadata 2": (
        f"root,expiration,strike,right,ms_of_day,{THETA},date",
        lambda n: f"SPXW,20210115,3700000,C,{39_600_000 + n},4,5,50.00,50,{n},5,51.00,50,20210106",
    ),
    "thetadata 3": (
        f"symbol,expiration,strike,right,timestamp,{THETA}",
        lambda n: (
            f"SPXW,2021-01-15,3700.000,CALL,2021-01-06T11:00:00.{n:03d},4,5,50,50,{n},5,51,50"
        ),
    ),
    "databento": (DATABENTO, lambda n: databento(ELEVEN + n, size=n)),
    "databento, pretty": (
        DATABENTO,
        lambda n: databento(f"2021-01-06T16:00:00.{n:09d}Z", "50.000000000,51.000000000", size=n),
    ),
    "databento by venue": (
        DATABENTO,
        lambda n: databento(ELEVEN + n, kind=f"1,{(30, 22)[n % 2]}", size=n),
    ),
    "parts and guards": (
        "ts,series,strike,right,exchange,status,bid,ask,bid_size",
        lambda n: f"{ELEVEN + n},{CALL},3700,C,{('NBBO', 'BATO')[n % 2]},open,50,51,4",
    ),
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


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("intervals", nbbo(0, "SPXW  210115C03702000", bid_size=4, ask_size=2, sampled=True)),
        (
            "intervals by exchange",
            nbbo(0, "SPXW  210115C03702000", bid_size=4, ask_size=2, sampled=True),
        ),
        ("trades", nbbo(0.002, sampled=True)),
        ("thetadata 2", nbbo(0.002, bid_size=4, ask_size=2)),
        ("thetadata 3", nbbo(0.002, bid_size=4, ask_size=2)),
        ("databento", nbbo(ELEVEN + 2, bid_size=4, ask_size=2)),
        ("databento, pretty", nbbo(ELEVEN + 2, bid_size=4, ask_size=2)),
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
    assert 20 < len(results[0][1]) < 130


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


def test_thetadata_on_a_grid_of_times_is_sampled(read_data, either_path):
    header, row = LAYOUTS["thetadata 2"]
    events = read_data("\n".join([header, row(0), row(60_000)])).clean
    assert [event["sampled"] for event in events] == [True, True]


def test_thetadata_of_one_unnamed_contract_needs_its_series(read_data):
    data = f"ms_of_day,{THETA},date\n39600000,4,5,50.00,50,2,5,51.00,50,20210106\n"
    assert "does not name it" in read_data(data).reasons[0]
    mapping = {"type": "nbbo", "columns": {"ts": "ms_of_day"}, "constants": {"series": CALL}}
    assert read_data(data, mappings={"one": mapping}).clean == as_read(
        nbbo(0, **SIZED, sampled=True)
    )


def test_databentos_csv_has_no_bid_venues_and_samples_as_dbn_does(read_data, either_path):
    def events(*rows):
        return read_data("\n".join([DATABENTO, *rows])).clean

    assert events(databento(ELEVEN, f"{2**63 - 1},51000000000")) == as_read(
        nbbo(0, bid=None, **SIZED)
    )
    assert events(databento(ELEVEN, kind="1,30"), databento(ELEVEN + 1, kind="1,22")) in (
        as_read(nbbo(0, **SIZED), book(ELEVEN + 1)),
        as_read(book(ELEVEN + 1), nbbo(0, **SIZED)),
    )
    assert events(databento(ELEVEN, kind="194,30")) == as_read(nbbo(0, **SIZED, sampled=True))


def test_a_series_that_cbbo_leaves_out_holds_while_the_file_goes_on(read_data, either_path):
    times = [nbbo(60 * minute)["ts"] for minute in (0, 1, 5, 24 * 60)]
    rows = [databento(times[0], kind="193,30", series=PUT)]
    rows += [databento(ts, kind="193,30") for ts in times]
    result = read_data("\n".join([DATABENTO, *rows]))
    repeats = [nbbo(ts - (ts > ELEVEN), PUT, "50", "51", **SIZED, sampled=True) for ts in times[:3]]
    assert [event for event in result.clean if event["series"] == PUT] == as_read(*repeats)
    assert "series that did not change: 2" in result.notes


FLEX = f"""\
"BOF","U1","Daily","2"
"ClientAccountID","AssetClass","Symbol","Quantity","MarkPrice"
"U1","FUT","ESH1","-200","3721"
"ClientAccountID","AssetClass","Symbol","TradeID","DateTime","Quantity","TradePrice",\
"Buy/Sell","OrigTradeID","OrderReference","LevelOfDetail"
"U1","OPT","{CALL}","7","20210106;110000","100","50.5","BUY","","L1","EXECUTION"
"U1","FUT","ESH1","","20210106;110002","-200","3720.25","SELL","","L1","ORDER"
"U1","FUT","ESH1","F1","20210106;110002","-200","3720.25","SELL","","L1","EXECUTION"
"EOF","U1"
"""
CANCEL = (
    '"U1","FUT","ESH1","9","20210106;110002","200","3720.25","SELL (Ca.)","F1","","EXECUTION"\n'
)
AS_ALFA = {"timezone": "America/New_York", "firm": "ALFA"}
SOLD = futures(buyer=None, link_id=None)


def flex_xml():
    header, *rows = list(csv.reader(FLEX.splitlines()))[3:-1]
    names = [name[0].lower() + name[1:].replace("/", "") for name in header]
    names[:2] = "accountId", "assetCategory"
    trades = (" ".join(map('{}="{}"'.format, names, row)) for row in rows)
    body = "".join(f"<Trade {trade} />\n" for trade in trades)
    return (
        f'<?xml version="1.0"?>\n<FlexQueryResponse><Trades>\n{body}</Trades></FlexQueryResponse>'
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda: FLEX,
        lambda: FLEX.replace('","', "\t").replace('"', "").upper().encode("utf-16"),
        lambda: FLEX.replace("20210106;1100", "2021-01-06, 11:00:"),
        lambda: workbook(trades=list(csv.reader(FLEX.splitlines()))),
        flex_xml,
    ],
    ids=["csv", "tabs", "other times", "xlsx", "xml"],
)
def test_a_flex_report_gives_its_futures_and_counts_the_rest(read_data, form):
    result = read_data(form(), **AS_ALFA)
    assert result.clean == as_read(SOLD)
    assert "executions in OPT, which are not futures: 1" in result.notes
    assert "which repeat the executions: 1" in result.notes


def test_a_flex_cancellation_busts_its_trade_and_a_rebooking_revives_it(read_data):
    busted = SOLD | {"revision": 1, "status": "busted"}
    assert read_data(FLEX + CANCEL, **AS_ALFA).clean == as_read(SOLD, busted)
    again = FLEX.splitlines()[-2].replace("3720.25", "3721")
    events = read_data(FLEX + CANCEL + again, **AS_ALFA).clean
    assert events == as_read(SOLD, busted, SOLD | {"revision": 2, "price": "3721"})


def test_a_mapping_adds_a_link_to_a_flex_report(read_data):
    mapping = {"type": "futures", "columns": {"link_id": "OrderReference"}}
    assert read_data(FLEX, mappings={"ib": mapping}, **AS_ALFA).clean[0]["link_id"] == "L1"


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        ("Strike,Call Bid,Call Ask,Put Bid,Put Ask\n3700,50,51,30,31", "side by side"),
        ("[QUOTE_UNIXTIME], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]", "side by side"),
        ("contractSymbol,lastTradeDate,strike,lastPrice,bid,ask", "delayed option chain"),
        ("quote_date,root,expiration,strike,option_type,bid_1545,ask_1545", "end-of-day summary"),
        (DATABENTO.removesuffix(",symbol"), "map_symbols"),
        ("ts_event,rtype,publisher_id,instrument_id,price,size,symbol", "request cmbp-1"),
        ("quantity,underlying,symbol,actype,porc,exchange,actdate", "`cleancross penny`"),
        (FLEX.replace('"FUT"', '"STK"'), "no futures executions"),
        ('[\n {\n  "option": "x",\n  "bid": 1\n }\n]', "JSON, but not events"),
    ],
)
def test_a_known_layout_that_cannot_be_used_gets_advice_that_is_true(read_data, data, advice):
    (reason,) = read_data(data).reasons
    assert advice in reason
    assert "files.mappings" not in reason
