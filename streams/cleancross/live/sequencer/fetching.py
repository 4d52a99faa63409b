"""Reading the input topics: Kafka's messages to runs of values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, count, groupby, pairwise
from typing import cast

from confluent_kafka import KafkaError, Message

_KEYS_SAMPLED = 32  # in each run. A wrong key costs only speed, so a sample will do


@dataclass
class MessageRun:
    """Messages that follow one another on a partition."""

    values: list[bytes]
    offsets: Sequence[int]
    keys: set[bytes | None]

    @classmethod
    def of(cls, messages: list[Message]) -> "MessageRun":
        first, last = cast(int, messages[0].offset()), cast(int, messages[-1].offset())
        offsets: Sequence[int] = range(first, last + 1)
        if len(offsets) != len(messages):
            offsets = cast(list[int], list(map(Message.offset, messages)))
        values = list(map(Message.value, messages))
        if not all(values):
            values = [value or b"" for value in values]
        keys = set(map(Message.key, messages[:: 1 + len(messages) // _KEYS_SAMPLED]))
        return cls(cast(list[bytes], values), offsets, keys)

    def extend(self, later: "MessageRun") -> None:
        self.values += later.values
        self.keys |= later.keys
        own, more = self.offsets, later.offsets
        if isinstance(own, range) and isinstance(more, range) and own.stop == more.start:
            self.offsets = range(own.start, more.stop)
        else:
            self.offsets = [*own, *more]


class Fetched(dict[tuple[str, int], list[MessageRun | Message]]):
    """By topic and partition: its runs, and between them the messages that report an error."""

    def add(self, messages: list[Message]) -> None:
        for topic, of_topic in groupby(messages, Message.topic):
            for partition, own in groupby(of_topic, Message.partition):
                held = self.setdefault((topic or "", partition or 0), [])
                for part in _parts(list(own)):
                    # Each fetch ends in such a notice, and runs cut there would be parsed apart.
                    if held and isinstance(part, MessageRun) and is_end(held[-1]):
                        held.pop()
                    if held and isinstance(held[-1], MessageRun) and isinstance(part, MessageRun):
                        held[-1].extend(part)
                    else:
                        held.append(part)

    def mentions(self, topic: str, text: bytes) -> bool:
        parts = (part for (name, _), own in self.items() if name == topic for part in own)
        return any(text in b"".join(part.values) for part in parts if isinstance(part, MessageRun))


def is_end(part: MessageRun | Message) -> bool:
    """Whether it says that the partition had no more messages."""
    error = None if isinstance(part, MessageRun) else part.error()
    return error is not None and error.code() == KafkaError._PARTITION_EOF


def _parts(messages: list[Message]) -> Iterator[MessageRun | Message]:
    errors = list(compress(count(), map(Message.error, messages)))
    for before, index in pairwise([-1, *errors, len(messages)]):
        if run := messages[before + 1 : index]:
            yield MessageRun.of(run)
        if index < len(messages):
            yield messages[index]
