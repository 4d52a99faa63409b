"""Sending events to their topics, keyed by class."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Event

from cleancross.errors import BrokerUnavailable
from cleancross.live.kafka.arrow_messages import ROWS_SENT, encode_quotes
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.producer import Outbox, Stopped
from cleancross.live.kafka.tape import ReroutedBatch, encode
from cleancross.live.kafka.topics import REROUTED, ensure_topics
from cleancross.live.sequencer.message_reader import shortened
from cleancross.live.settings import LiveSettings
from cleancross.model.events import SparseEvent, topic_of
from cleancross.model.json_batches import JsonReader
from cleancross.model.memo import Memo
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch, Place, Reject, Tally
from cleancross.rules.rulebook import Rulebook


def publish(
    batches: Iterable[Batch],
    kafka: KafkaSettings,
    rulebook: Rulebook,
    live: LiveSettings | None = None,
    *,
    arrow: bool = True,
    on_reject: Callable[[Reject], None] = lambda reject: None,
    until: Event | None = None,
) -> Tally:
    """Returns once Kafka has everything. Rejects go to the pipeline too, which keeps them.

    `until` is for batches that go on until it is set. Each is then acknowledged before the next
    is asked for, and a broker's absence is waited out.
    """
    tally = Tally()
    with _outbox(kafka, live or LiveSettings(), until) as outbox:
        for batch in batches:
            too_large = _send(outbox, batch, rulebook, arrow)
            rejects = batch.rejects + too_large
            sent = len(batch.records) + batch.quote_count - len(too_large)
            tally.add(Tally(batch.read, sent, 0, len(rejects)))
            for reject in rejects:
                rerouted_batch = ReroutedBatch("", 0, [], [], rejects=[shortened(reject)])
                outbox.send(REROUTED, encode(rerouted_batch), partition=0)
                on_reject(reject)
            if until is None:
                outbox.poll()
            else:
                outbox.flush()
    return tally


def resend(
    raws: Iterable[bytes],
    kafka: KafkaSettings,
    rulebook: Rulebook,
    live: LiveSettings | None = None,
) -> list[Reject]:
    """Send mended JSON records. Returns those that still cannot be read, numbered from 1."""
    batch = JsonReader().read(list(raws), lambda index: Place("resend", index + 1))
    mended = Batch(batch.records, batch.quotes)
    publish([mended], kafka, rulebook, live, arrow=False)
    return batch.rejects


@contextmanager
def _outbox(kafka: KafkaSettings, live: LiveSettings, until: Event | None) -> Iterator[Outbox]:
    layout = ensure_topics(Cluster(kafka), live)

    def give_up(waited: float) -> bool:
        return (
            waited > 3 * kafka.timeout_seconds if until is None else until.is_set() and waited > 5
        )

    outbox = Outbox(kafka, give_up, layout.limits, linger_ms=5)
    try:
        yield outbox
        outbox.flush()
    except Stopped:
        raise BrokerUnavailable(
            f"Kafka at {kafka.servers} stopped answering, so only part was sent. "
            "Publish again: repeats do no harm"
        ) from None
    finally:
        outbox.discard()


def _send(outbox: Outbox, batch: Batch, rulebook: Rulebook, arrow: bool) -> list[Reject]:
    """Returns the records that are too large for their topics."""
    messages: list[tuple[int, str, str, bytes]] = []
    too_large = []
    for quotes in batch.quotes:
        for option_class, own in quotes.by_class().items():
            if arrow:
                timed = list(_arrow_frames(own, outbox.room(own.feed)))
            else:
                timed = [(event.ts, event.to_json()) for event in own.events()]
            messages += [(ts, own.feed, option_class, value) for ts, value in timed]
    rooms = Memo(outbox.room)
    for record in batch.records:
        event, topic = record.event, topic_of(record.event)
        bodies = (
            [record.body] if len(record.body) <= rooms[topic] else _in_parts(event, rooms[topic])
        )
        messages += [(event.ts, topic, rulebook.class_of(event), body) for body in bodies]
        if not bodies:
            reason = f"it is larger than the {rooms[topic]:,} bytes that the topic {topic} takes"
            too_large.append(Reject(record.place, reason, record.raw or record.body))
    # A heartbeat says that its feed is complete so far, so it must not overtake a quote.
    for _, topic, key, value in sorted(messages, key=lambda message: message[0]):
        outbox.send(topic, value, key=key)
    return too_large


def _arrow_frames(quotes: Quotes, room: int) -> Iterator[tuple[int, bytes]]:
    """Each with the earliest time from there on, so that heartbeats can go between them."""
    for start in range(0, len(quotes), ROWS_SENT):
        earliest = int(quotes.ts[start:].min())
        for frame in encode_quotes(quotes.take(slice(start, start + ROWS_SENT)), room):
            yield earliest, frame


def _in_parts(event: SparseEvent, room: int) -> list[bytes]:
    """A long position list as several, which says the same since each series stands by itself."""
    if len(body := event.to_json()) <= room:
        return [body]
    if (
        event.type != "position_list"
        or len(names := sorted({p.series for p in event.positions})) < 2
    ):
        return []
    middle = names[len(names) // 2]
    halves = [
        tuple(p for p in event.positions if (p.series < middle) == low) for low in (True, False)
    ]
    parts = [_in_parts(event.model_copy(update={"positions": half}), room) for half in halves]
    return [*parts[0], *parts[1]] if all(parts) else []
