"""The limit for any Python consumer: librdkafka reads a topic in batches, and nothing is done."""

import sys

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

address, topic, messages = sys.argv[1:]
consumer = Consumer(
    {
        "bootstrap.servers": address,
        "group.id": "reader",
        "enable.auto.commit": False,
        # By default a full queue stops the fetching for a second.
        "fetch.queue.backoff.ms": 5,
    }
)
consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
left = int(messages)
while left:
    left -= len(consumer.consume(min(left, 2_000), 1))
