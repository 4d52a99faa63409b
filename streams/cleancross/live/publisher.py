"""Sending events to their topics, keyed by class."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from cleancross.errors import BrokerUnavailable
from cleancross.live.kafka.arrow_messages import encode_quotes
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.producer import Outbox, Stopped
from cleancross.live.kafka.tape import ReroutedBatch, encode
from cleancross.live.kafka.topics import REROUTED, ensure_topics
from cleancross.live.sequencer.message_reader import shortened
from cleancross.live.settings import LiveSettings
from cleancross.model.events import topic_of
from cleancross.model.json_batches import JsonReader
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
) -> Tally:
    """Returns once Kafka has everything. Rejects go to the pipeline too, which keeps them."""
    tally = Tally()
    with _outbox(kafka, live or LiveSettings()) as outbox:
        for batch in batches:
            _send(outbox, batch, rulebook, arrow)
            tally.add(Tally(batch.read, len(batch.records) + batch.quote_count, 0, 0))
            tally.rejected += len(batch.rejects)
            for reject in batch.rejects:
                rerouted_batch = ReroutedBatch("", 0, [], [], rejects=[shortened(reject)])
                outbox.send(REROUTED, encode(rerouted_batch), partition=0)
                on_reject(reject)
            outbox.poll()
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
def _outbox(kafka: KafkaSettings, live: LiveSettings) -> Iterator[Outbox]:
    ensure_topics(Cluster(kafka), live)
    patience = 3 * kafka.timeout_seconds
    outbox = Outbox(kafka, lambda waited: waited > patience, linger_ms=5, batch_size=900_000)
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


def _send(outbox: Outbox, batch: Batch, rulebook: Rulebook, arrow: bool) -> None:
    quote_messages: list[tuple[int, str, str, bytes]] = []
    for quotes in batch.quotes:
        for option_class, own in quotes.by_class().items():
            if arrow:
                timed = [(int(own.ts[0]), value) for value in encode_quotes(own)]
            else:
                timed = [(event.ts, event.to_json()) for event in own.events()]
            quote_messages += [(ts, own.feed, option_class, value) for ts, value in timed]
    others = [
        (record.event.ts, topic_of(record.event), rulebook.class_of(record.event), record.body)
        for record in batch.records
    ]
    # A heartbeat says that its feed is complete so far, so it must not overtake a quote.
    for _, topic, key, value in sorted(quote_messages + others, key=lambda message: message[0]):
        outbox.send(topic, value, key=key)
