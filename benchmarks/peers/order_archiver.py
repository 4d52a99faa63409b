"""The limit for orders with an archive: librdkafka fetches them, and chDB parses and stores them.

Nothing is validated or judged, there is no tape, and the table has no search index.
"""

import sys
from pathlib import Path

from chdb.session import Session
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

address, topic, messages, folder = sys.argv[1:]
consumer = Consumer(
    {
        "bootstrap.servers": address,
        "group.id": "archiver",
        "enable.auto.commit": False,
        "fetch.queue.backoff.ms": 5,
    }
)
consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
lines, left = Path(folder, "lines"), int(messages)
with Session(f"{folder}/store") as session:
    session.query("""
        CREATE TABLE events (
            ts Int64 CODEC(Delta, ZSTD(1)),
            id String CODEC(ZSTD(1)),
            series String CODEC(ZSTD(1)),
            body String CODEC(ZSTD(1))
        )
        ENGINE = MergeTree ORDER BY ts""")
    while left:
        with lines.open("wb") as file:
            while left and file.tell() < 24 * 2**20:
                values = [each.value() for each in consumer.consume(min(left, 2_000), 1)]
                file.write(b"\n".join([*values, b""]))
                left -= len(values)
        session.query(f"""
            INSERT INTO events
            WITH JSONExtract(line, 'Tuple(ts Int64, order_id String, series String)') AS fields
            SELECT fields.1, fields.2, fields.3, line FROM file('{lines}', LineAsString)""")
    print(session.query("SELECT count() FROM events WHERE ts > 0", "CSV"))
