"""The columnar paths accept and reject exactly what the models do."""

import json
import random
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from cleancross.model import json_batches
from cleancross.model.arrow_quotes import ArrowQuoteReader, to_arrow
from cleancross.model.json_batches import JsonReader
from cleancross.model.parsing import Unreadable, decode_json, parse_event
from cleancross.model.records import Place

NEW_YORK = ZoneInfo("America/New_York")
NS = 1_609_948_800_123_456_789
CALL = "SPXW  210115C03700000"

TIMES = [
    *(f"2021-01-06T11:00:00{tail}" for tail in (
        "", "Z", "z", "-05:00", "+0530", "-05", ".5Z", ".123456789-05:00", ".1234567891Z", ".Z",
        ".", ".25", "+24:00", "-05:60", "-23:59", " ", " Z", "Z ", ",5Z", "+05:30:15", ".5+01",
    )),
    "2021-01-06 11:00:00Z", "2021-01-06t11:00:00Z", "2021-01-06T11:00Z", "2021-01-06T11:00-05:00",
    "2021-01-06T11-05:00", "2021-01-06", "2021-02-30T11:00:00Z", "2021-01-06T24:00:00Z",
    "2016-12-31T23:59:60Z", "1989-12-31T23:59:59Z", "1995-06-01T12:00:00Z", "2099-01-01T00:00:00Z",
    "2605-07-28T10:34:33Z", "2021-11-07T01:30:00", "2021-03-14T02:30:00", "2021-07-01 09:30:00",
    "", "now", str(NS), f"0{NS}", f"+{NS}", f" {NS}", "0x1657AE7B0B8B7D1500", "1" + "0" * 17 + "x",
]  # fmt: skip
WHOLE_TIMES = [NS, 0, -NS, 1_609_948_800, NS // 1000, 7 * 10**17, 4 * 10**18, 2**63 - 1]
SERIES = [CALL, "SPXW210115P03700000", "O:VIX210120C00025000", CALL.lower(), f" {CALL} ", "", "SPX"]
SERIES += ["SPXW  210230C03700000", CALL + "\0", CALL + "0", "SPXÉ  210115C03700000", CALL * 3]
PRICES = ["50.25", "0", "0.0001", "0.00001", "-1", "-0", "1e2", " 5 ", "+5", ".5", "5.", "", "nan"]
PRICES += ["inf", "1,000", "999999999.9999", "1000000000", "5.250000", "0x10", "\u0665", "5" * 60]
FLOATS = [50.25, 0.0, -0.0, 0.1 + 0.2, 0.0001, 1e-5, -1.5, 1e9, 999999999.9999, 1e300, 3.0, 2.0**31]
INTEGERS = [0, 1, 50, -1, -2, 10**9 - 1, 10**9, 2**31 - 1, 2**31, 2**63 - 1, -(2**63)]
VENUES = ["CBOE", "cboe", " C2 ", "MIAX PEARL", "", "É", "X" * 33]
FLAGS = ["true", "false", "TRUE", "yes", "0", "", "maybe"]
ODD = [None, True, False, [], [1], {}, {"a": 1}, 10**30]
POOLS = {
    "type": ["nbbo", "book", "NBBO", " book", "order", "", 1],
    "ts": [*TIMES, *WHOLE_TIMES, 1.6e18],
    "series": [*SERIES, 5],
    "venue": [*VENUES, 7],
    "sampled": [*FLAGS, 0, 1, 2, 1.0],
}
NUMBERS = [*PRICES, *FLOATS, *INTEGERS]
SIZES = {"nbbo": ("bid_size", "ask_size"), "book": ("bid_customer_size", "ask_customer_size")}


def place_of(index):
    return Place("test", index)


def by_the_models(decode, items, zone):
    quotes, rejects = {}, []
    for index, item in enumerate(items):
        try:
            event = parse_event(decode(item), zone)
        except Unreadable:
            rejects.append(index)
        else:
            quotes.setdefault(getattr(event, "venue", ""), []).append(event.to_json())
    return quotes, rejects


def outcome(batch):
    quotes = {part.venue: [event.to_json() for event in part.events()] for part in batch.quotes}
    assert batch.read == batch.quote_count + len(batch.rejects)
    return quotes, [reject.place.position for reject in batch.rejects]


def good_quote(rng, kind, ts):
    fields = {"type": kind, "ts": ts, "series": rng.choice(SERIES[:3])}
    fields |= {"bid": f"{rng.randrange(900) / 20:.2f}", "ask": rng.randrange(900) / 20}
    fields |= {name: rng.randrange(500) for name in SIZES[kind]}
    fields["sampled"] = rng.random() < 0.3
    return fields | ({"venue": rng.choice(VENUES[:2])} if kind == "book" else {})


def messages(rng):
    """One producer's quotes, a third of them with a wrong value, name or byte."""
    order = rng.random()
    separators = rng.choice([(",", ":"), (", ", ": ")])
    ts = rng.choice([NS, str(NS), "2021-01-06T11:00:00.5-05:00", "2021-01-06T16:00:00Z"])
    extra, ending = rng.choice([{}, {"seq": 1}]), rng.choice([b"", b"\n"])
    for _ in range(600):
        fields = good_quote(rng, rng.choice(["nbbo", "book"]), ts) | extra
        names = random.Random(order).sample(list(fields), len(fields))
        fault, name = rng.randrange(12), rng.choice(names)
        if fault < 2:
            fields[name] = rng.choice([*POOLS.get(name, NUMBERS), *ODD])
        elif fault == 2:
            other = rng.choice([*names, "note", "venue", "bid_size"])
            names[names.index(name)], fields[other] = other, fields[name]
        members = (json.dumps(n) + separators[1] + json.dumps(fields[n]) for n in names)
        raw = bytearray(b"{%s}%s" % (separators[0].join(members).encode(), ending))
        if fault == 3:
            at = rng.randrange(len(raw))
            raw[at : at + rng.randrange(2)] = rng.choice(
                [b"", *(bytes([b]) for b in b'",:{}[\\ 0-.\0\xff')]
            )
        yield bytes(raw)


@pytest.fixture
def in_columns(monkeypatch):
    monkeypatch.setattr(json_batches, "WORTH_IMPORTING_ARROW", 0)


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, NEW_YORK])
def test_json_columns_agree_with_the_models(in_columns, zone):
    reader = JsonReader(zone)
    for seed in range(40):
        raws = list(messages(random.Random(seed)))
        assert outcome(reader.read(raws, place_of)) == by_the_models(decode_json, raws, zone), seed


@pytest.mark.parametrize("zone", [None, NEW_YORK])
@pytest.mark.parametrize("name", ["ts", "series", "bid", "bid_size", "type", "sampled"])
def test_json_columns_agree_on_a_batch_that_all_has_one_odd_value(in_columns, name, zone):
    good, reader = good_quote(random.Random(0), "nbbo", NS), JsonReader(zone)
    for value in [*POOLS.get(name, NUMBERS), *ODD]:
        raws = [json.dumps(good | {name: value}).encode()] * 100
        assert outcome(reader.read(raws, place_of)) == by_the_models(decode_json, raws, zone), value


@pytest.mark.parametrize("ts", [NS, "2021-01-06T11:00:00.5-05:00"])
def test_good_json_quotes_never_become_models(in_columns, monkeypatch, ts):
    rng = random.Random(0)
    quotes = [good_quote(rng, rng.choice(["nbbo", "book"]), ts) for _ in range(500)]
    monkeypatch.setattr(json_batches, "parse_event", None)
    assert JsonReader().read([json.dumps(q).encode() for q in quotes], place_of).quote_count == 500


def test_every_digit_of_a_time_in_nanoseconds_is_read_and_checked(in_columns):
    good, text = good_quote(random.Random(0), "nbbo", NS), str(NS)
    times = [text[:at] + mark + text[at + 1 :] for at in range(19) for mark in "019/:a ~"]
    raws = [json.dumps(good | {"ts": ts}).encode() for ts in [text, *times]]
    assert outcome(JsonReader().read(raws, place_of)) == by_the_models(decode_json, raws, None)


def test_empty_and_cut_messages_do_not_borrow_from_their_neighbours(in_columns):
    raw = json.dumps(good_quote(random.Random(0), "nbbo", NS)).encode()
    comma = raw.index(b",")
    raws = [b"", raw, raw[:comma], raw[comma + 1 :], b"\n", raw + b"," + raw, b""] * 50
    assert outcome(JsonReader().read(raws, place_of)) == by_the_models(decode_json, raws, None)


def texts(values):
    kinds = [pa.string(), pa.large_string(), pa.string_view()]
    return [(kind, values) for kind in (*kinds, pa.dictionary(pa.int16(), pa.string()))]


NUMBER_COLUMNS = [
    *texts(PRICES),
    (pa.float64(), [*FLOATS, float("nan"), float("inf")]),
    (pa.int64(), INTEGERS),
    (pa.int32(), [0, 7, -1, -2, 2**31 - 1]),
    (pa.uint64(), [0, 7, 2**31, 2**64 - 1]),
    (pa.decimal128(20, 5), [Decimal(text) for text in ("50.25", "0.00001", "-1", "3", "1e14")]),
    (pa.decimal128(12, 2), [Decimal(text) for text in ("50.25", "0", "-1", "3", "1e9")]),
    (pa.bool_(), [True, False]),
    (pa.null(), []),
]
ARROW_COLUMNS = {
    "ts": [*texts(TIMES), (pa.int64(), WHOLE_TIMES), (pa.float64(), [float(NS)])],
    "series": [*texts(SERIES), (pa.int64(), [5])],
    "sampled": [*texts(FLAGS), (pa.bool_(), [True, False]), (pa.int8(), [0, 1, 2])],
    "venue": [*texts(VENUES), (pa.int64(), [7])],
}


@pytest.mark.parametrize("zone", [None, NEW_YORK])
@pytest.mark.parametrize("kind", ["nbbo", "book"])
def test_arrow_columns_agree_with_the_models(kind, zone):
    rng, reader = random.Random(1), ArrowQuoteReader(zone)
    for name in list(good_quote(rng, kind, NS))[1:]:
        for arrow_type, pool in ARROW_COLUMNS.get(name, NUMBER_COLUMNS):
            mixed = [rng.choice([*pool, None]) for _ in range(150)]
            for values in (mixed, *([value] * 2 for value in pool)):
                rows = [good_quote(rng, kind, NS) | {name: value} for value in values]
                arrays = {n: [row[n] for row in rows] for n in rows[0]}
                table = pa.record_batch(arrays | {name: pa.array(values, arrow_type)}).slice(1)
                got = outcome(reader.read(table, kind, place_of))
                assert got == by_the_models(dict, rows[1:], zone), (name, arrow_type, values[0])


@pytest.mark.parametrize(
    ("unit", "zone", "value", "expected"),
    [
        ("ns", "UTC", NS, NS),
        ("ms", "Asia/Tokyo", NS // 10**6, NS // 10**6 * 10**6),
        ("s", None, 1_609_930_800, 1_609_948_800 * 10**9),  # 11:00 in New York
        ("s", None, 1_636_248_600, "happens twice"),
        ("s", "UTC", 2**62, "ts: "),
        ("us", "UTC", None, "ts: missing"),
    ],
)
def test_arrow_timestamps(unit, zone, value, expected):
    ts = pa.array([value], pa.timestamp(unit, zone))
    table = pa.record_batch({"ts": ts, "series": [CALL], "bid": [1.0], "ask": [2.0]})
    batch = ArrowQuoteReader(NEW_YORK).read(table, "nbbo", place_of)
    if isinstance(expected, str):
        assert expected in batch.rejects[0].reason
    else:
        assert batch.quotes[0].ts.tolist() == [expected]


@pytest.mark.parametrize("kind", ["nbbo", "book"])
def test_a_frame_reads_back_as_it_was_written(kind):
    rng = random.Random(2)
    rows = [good_quote(rng, kind, NS + i) | {SIZES[kind][0]: i or None} for i in range(20)]
    written = JsonReader().read([json.dumps(row).encode() for row in rows], place_of)
    read = ArrowQuoteReader().read(to_arrow(written.quotes[0]), kind, place_of)
    assert outcome(read) == outcome(written)
    assert read.quote_count == 20
