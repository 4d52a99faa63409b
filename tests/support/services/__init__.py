"""Real Kafka and ClickHouse for tests and benchmarks: in Docker if it runs, else as processes."""

from tests.support.services.clickhouse import ClickHouseServer
from tests.support.services.kafka import KafkaBroker, SaslListeners
from tests.support.services.runners import ServiceMissing, free_ports

__all__ = ["ClickHouseServer", "KafkaBroker", "SaslListeners", "ServiceMissing", "free_ports"]
