"""What the sequencer makes of messages, and what the roles send each other."""

import json
import random

import pyarrow as pa
import pytest
from msgspec.structs import replace

from cleancross.errors import NewerFormat
from cleancross.live.kafka import tape
from cleancross.live.kafka.arrow_messages import MAX_ROWS, encode_quotes
from cleancross.live.kafka.large_messages import Joiner, parts_needed, split
from cleancross.live.kafka.topics import partition_of
from cleancross.live.processor import outputs
from cleancross.live.sequencer.intake import Intake
from cleancross.live.sequencer.message_reader import MessageReader
from cleancross.model.json_batches import JsonReader
from cleancross.model.records import Place
from cleancross.rules.rulebook import Rulebook
from tests.support.events import (
    CALL,
    ELEVEN,
    batch_of,
    book,
    clean_rfc,
    futures,
    heartbeat,
    judge,
    nbbo,
    order,
)
from tests.support.workbench import Workbench

VIX = "VIX   210120C00025000"


def arrow(columns, **options):
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def columns(rows=2, **changed):
    plain = {"ts": ELEVEN, "series": CALL, "bid": "50.00", "ask": "51.00"}
    return {name: [value] * rows for name, value in plain.items()} | changed


def read(*raws, feed="nbbo"):
    return MessageReader(feed, feed, 0).read(raws, range(10, 10 + len(raws)))


def events_in(batch):
    return [event for quotes in batch.quotes for event in quotes.events()]


def test_classes_are_placed_as_kafkas_java_client_places_them():
    # From the vectors in Kafka's own UtilsTest.
    for key, murmur in [("21", -973932308), ("foobar", -790332482), ("abc", 479470107)]:
        assert partition_of(key, 1_000) == (murmur & 0x7FFFFFFF) % 1_000


def test_arrow_and_json_messages_mix_and_keep_their_order():
    sent = batch_of([book(n, bid=f"50.0{n}", bid_customer_size=n or None) for n in range(3)])
    (message,) = encode_quotes(sent.quotes[0])
    first, last = (json.dumps(book(ts)).encode() for ts in (-1, 9))
    batch = read(first, message, last, feed="book")
    assert batch.read == 5 and events_in(batch)[1:4] == events_in(sent)


def test_a_bad_row_is_rejected_alone_with_its_place():
    batch = read(arrow(columns(bid=["50.00", "-1"])))
    (reject,) = batch.rejects
    assert (batch.read, batch.quote_count, str(reject.place)) == (2, 1, "nbbo[0] offset 10 row 1")


@pytest.mark.parametrize(
    ("raw", "feed", "reason"),
    [
        (arrow(columns(), compression="zstd"), "nbbo", "compressed"),
        (arrow({"ts": pa.nulls(MAX_ROWS + 1)}), "nbbo", "65,536 rows"),
        (arrow(columns(series=pa.array(["x" * 300] * 2).dictionary_encode())), "nbbo", "256 bytes"),
        (arrow(columns(bid=pa.nulls(2, pa.decimal128(9, 10**9)))), "nbbo", "bid cannot be of type"),
        (arrow(columns())[:-30], "nbbo", "not an Arrow stream"),
        (arrow(columns()), "orders", "only the nbbo and book"),
    ],
    ids=["compressed", "too many rows", "long text", "wild scale", "cut short", "wrong topic"],
)
def test_an_unsafe_arrow_message_is_rejected_whole(raw, feed, reason):
    batch = read(raw, feed=feed)
    (reject,) = batch.rejects
    assert batch.read == 1 and reject.raw == raw and reason in reject.reason


def test_damage_anywhere_in_an_arrow_message_is_accounted_for():
    dice, (whole,) = random.Random(1), encode_quotes(batch_of([nbbo(), nbbo(1)]).quotes[0])
    for _ in range(500):
        raw = bytearray(whole)
        raw[dice.randrange(len(raw))] = dice.randrange(256)
        batch = read(bytes(raw))
        assert batch.read == batch.quote_count + len(batch.rejects) > 0


def test_a_batch_rerouted_twice_is_taken_once():
    sender, receiver = (Intake(partition_of(c, 6), 6, "", Rulebook(), {}) for c in ("SPX", "VIX"))
    raws = [json.dumps(e).encode() for e in (nbbo(1, VIX), nbbo(2), nbbo(3, VIX))] + [b"?"]
    taken = []
    for count in (2, 4):
        (chunk,) = sender.chunks(("nbbo", 4), raws[:count], range(count), ())
        ((_, rerouted_batch),) = chunk.rerouted
        taken += receiver.chunks(("rerouted", 0), [tape.encode(rerouted_batch)], [count], ())
    assert (chunk.batch.read, chunk.batch.quote_count, len(chunk.batch.rejects)) == (2, 1, 1)
    assert [[e.ts - ELEVEN for e in events_in(c.batch)] for c in taken] == [[10**9], [3 * 10**9]]
    assert [c.batch.read for c in taken] == [1, 1]


def test_a_frame_that_lands_elsewhere_is_void_and_a_newer_format_is_refused():
    bench = Workbench()
    bench.send(nbbo())
    bench.tick()
    raw = tape.encode(bench.frames[0])
    assert tape.frame_at(raw, 0) == bench.frames[0]
    assert tape.frame_at(raw, 1) is tape.frame_at(b"other", 0) is None
    with pytest.raises(NewerFormat, match="upgrade"):
        tape.frame_at(raw[:3] + bytes([tape.FORMAT + 1]) + raw[4:], 0)


@pytest.mark.parametrize("start", range(6))
def test_parts_are_joined_wherever_a_reader_starts_and_whoever_writes_between(start):
    dice = random.Random(start)
    one, other = dice.randbytes(1_000), dice.randbytes(700)
    parts = [split(message, parts_needed(len(message), 400)) for message in (one, other)]
    topic = [parts[0][0], parts[1][0], b"plain", parts[0][1], parts[1][1], parts[0][2]]
    assert max(map(len, topic)) <= 400
    joiner = Joiner(lambda first, end: topic[first:end])
    joined = [joiner.whole(topic[offset], offset) for offset in range(start, 6)]
    assert joined == [None, None, b"plain", None, other, one][start:]
    assert Joiner().whole(topic[5], 5) == b""


def test_a_correction_is_copied_to_every_other_partition():
    sender, receiver = (Intake(partition_of(c, 6), 6, "", Rulebook(), {}) for c in ("SPX", "VIX"))
    raws = [json.dumps(futures(revision=revision)).encode() for revision in (0, 1)]
    (chunk,) = sender.chunks(("futures", partition_of("SPX", 6)), raws, range(2), ())
    assert {number for number, _ in chunk.rerouted} == set(range(6)) - {partition_of("SPX", 6)}
    (taken,) = receiver.chunks(("rerouted", 0), [tape.encode(chunk.rerouted[0][1])], [0], ())
    assert [record.body for record in taken.corrections] == raws[1:] and taken.batch.read == 0


def test_quotes_are_published_within_a_topics_limit():
    quotes = batch_of([nbbo(n) for n in range(2_000)]).quotes[0]
    messages = list(encode_quotes(quotes, 20_000))
    assert max(map(len, messages)) <= 20_000 and events_in(read(*messages)) == list(quotes.events())


def test_a_finding_too_large_for_its_topic_goes_without_its_evidence():
    (finding, *_) = judge(clean_rfc())
    sent = json.loads(outputs._json_within(10_000, replace(finding, evidence={"x": "y" * 10_000})))
    assert sent["outcome"] == finding.outcome and list(sent["evidence"]) == ["omitted"]


def test_orders_keep_their_places_and_their_order_however_they_are_spelt():
    legs = [{"series": CALL, "side": "buy"}] * 2
    spellings = [{}, {"side": "Buy"}, {"legs": legs}, {"price": "x"}, {"note": 1}, {"firm": "A B"}]
    events = [order(0, "O1", quantity=n, **spellings[n % 6]) for n in range(30)]
    raws = [json.dumps(event).encode() for event in (*events, heartbeat())]
    batch = read(*raws, feed="orders")
    expected = JsonReader().read(raws, lambda index: Place("orders", 10 + index, 0))
    (orders,) = batch.orders
    assert [orders[row] for row in range(len(orders))] + batch.records == expected.records
    assert (batch.read, batch.rejects) == (31, expected.rejects) and len(orders) == 25
