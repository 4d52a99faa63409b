"""A Faust app with our connection settings, tuned for few large messages."""

import logging
from typing import Any

import faust
from faust.transport.drivers import aiokafka as driver

from cleancross.live.kafka.connection import KafkaSettings

# While one partition's messages wait to be judged, aiokafka polls the quiet ones, and fetches
# nothing else until that poll ends. Faust fixes it at 1.5 s, and has no setting.
FETCH_WAIT_MS = 100
# A service would log under its own module, where Faust's retries would pass for our errors.
_FAUST_LOG = logging.getLogger("faust.consumer")


class _Thread(driver.AIOKafkaConsumerThread):
    logger = _FAUST_LOG

    def _create_consumer(self, loop: Any) -> Any:
        consumer = super()._create_consumer(loop)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        return consumer


class _Consumer(driver.Consumer):
    logger = _FAUST_LOG

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)


class _Transport(driver.Transport):
    Consumer = _Consumer


def faust_app(kafka: KafkaSettings, group: str, folder: str) -> Any:
    app: Any = faust.App(kafka.group(group), datadir=folder, **_options(kafka))
    app.transport = _Transport(app.conf.broker_consumer, app)
    return app


def _options(kafka: KafkaSettings) -> dict[str, Any]:
    credentials: Any = None
    context = kafka.ssl_context() if kafka.uses_tls else None
    if kafka.username and kafka.password:
        credentials = faust.SASLCredentials(
            username=kafka.username,
            password=kafka.password.get_secret_value(),
            mechanism=kafka.sasl_mechanism,
            ssl_context=context,
        )
    elif context:
        credentials = faust.SSLCredentials(context)
    session = kafka.session_timeout_seconds
    return {
        "broker": [f"kafka://{server.strip()}" for server in kafka.servers.split(",")],
        "broker_credentials": credentials,
        "broker_client_id": "cleancross",
        "broker_session_timeout": session,
        "broker_heartbeat_interval": min(1, session / 4),
        "broker_request_timeout": max(90, 2 * session),
        "broker_commit_interval": 1,
        # A restarting broker may deny that the tape exists. Faust then gives its partitions to
        # nobody until it asks again, which by default is five minutes later.
        "consumer_metadata_max_age_ms": 3_000,
        "consumer_max_fetch_size": 4 * 2**20,
        # A message may be a megabyte long, so few may wait in memory.
        "stream_buffer_maxsize": 8,
        "broker_max_poll_records": 8,
        "stream_wait_empty": False,
        "table_standby_replicas": 0,
        "topic_disable_leader": True,
        "topic_allow_declare": False,
        "web_enabled": False,
    }
