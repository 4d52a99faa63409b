"""Which Kafka partition a class belongs on. The store needs it too, to know whose gap is whose."""

from functools import lru_cache


@lru_cache(maxsize=100_000)
def partition_of(option_class: str, partitions: int) -> int:
    """As Kafka's Java client places a key."""
    from aiokafka.partitioner import murmur2  # slow to import, and `check` seldom needs it

    return int(murmur2(option_class.encode()) & 0x7FFFFFFF) % partitions
