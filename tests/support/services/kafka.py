"""Kafka brokers in KRaft mode, each with a plain, a SASL and a SASL-over-TLS listener."""

import base64
import logging
import os
import shlex
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.services.certificates import issue_certificates
from tests.support.services.kafka_jars import KAFKA_VERSION, java_with_kafka
from tests.support.services.runners import (
    LOOPBACK,
    Container,
    LocalProcess,
    Runner,
    Service,
    ServiceMissing,
    accepts_connections,
    docker_runs,
    free_ports,
)

KAFKA_IMAGE = f"apache/kafka:{KAFKA_VERSION}"
_USERNAME = "surveillance"
_PASSWORD = "kafka-test-secret"

_PROPERTIES = """
process.roles=broker,controller
controller.listener.names=CONTROLLER
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL:SASL_PLAINTEXT,\
TLS:SASL_SSL
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
ssl.keystore.type=PEM
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
allow.everyone.if.no.acl.found=true
super.users=User:ANONYMOUS
auto.create.topics.enable=false
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
offsets.topic.num.partitions=2
transaction.state.log.num.partitions=2
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
log.cleaner.dedupe.buffer.size=8388608
log.index.size.max.bytes=1048576
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=6000
""" + "".join(
    f"listener.name.{listener}.plain.sasl.jaas.config="
    "org.apache.kafka.common.security.plain.PlainLoginModule required "
    f'user_{_USERNAME}="{_PASSWORD}";\n'
    f"listener.name.{listener}.scram-sha-512.sasl.jaas.config="
    "org.apache.kafka.common.security.scram.ScramLoginModule required;\n"
    for listener in ("sasl", "tls")
)


@dataclass(frozen=True)
class SaslListeners:
    """Both accept the mechanisms PLAIN and SCRAM-SHA-512."""

    address: str  # SASL_PLAINTEXT
    tls_address: str  # SASL_SSL
    ca_file: Path
    username: str = _USERNAME
    password: str = _PASSWORD


class KafkaBroker(Service):
    """`with KafkaBroker() as broker:`. It starts quickly unless set up for a `heavy_load`."""

    sasl: SaslListeners

    def __init__(self, port: int | None = None, *, heavy_load: bool = False) -> None:
        self.node, self.peers = 1, [self]
        self.cluster_id = base64.urlsafe_b64encode(b"test" + os.urandom(12)).decode().rstrip("=")
        if port and accepts_connections(port):
            raise RuntimeError(f"port {port} is in use")
        plain, sasl, tls, self._controller = free_ports(4)
        self._ports = {"PLAINTEXT": port or plain, "SASL": sasl, "TLS": tls}
        self._jvm = ["-Xmx1g"] if heavy_load else ["-Xmx512m", "-XX:TieredStopAtLevel=1"]
        self.address = self._address("PLAINTEXT")

    def _address(self, listener: str) -> str:
        return f"{LOOPBACK}:{self._ports[listener]}"

    def _prepare(self) -> Runner:
        certificates = issue_certificates(self.folder)
        self.sasl = SaslListeners(self._address("SASL"), self._address("TLS"), certificates.ca_file)
        interface = "0.0.0.0" if docker_runs() else LOOPBACK
        controller = f"{LOOPBACK}:{self._controller}"
        voters = ",".join(f"{peer.node}@{LOOPBACK}:{peer._controller}" for peer in self.peers)
        listeners = [f"{name}://{interface}:{port}" for name, port in self._ports.items()]
        advertised = [f"{name}://{self._address(name)}" for name in self._ports]
        config = self.folder / "server.properties"
        config.write_text(
            f"{_PROPERTIES}"
            f"listeners={','.join(listeners)},CONTROLLER://{controller}\n"
            f"advertised.listeners={','.join(advertised)}\n"
            f"node.id={self.node}\n"
            f"controller.quorum.voters={voters}\n"
            f"offsets.topic.replication.factor={len(self.peers)}\n"
            f"ssl.keystore.location={certificates.key_and_chain}\n"
            f"log.dirs={'/tmp/kafka-data' if docker_runs() else self.folder / 'data'}\n"
        )
        formatting = [
            *("format", "--ignore-formatted", "--config", str(config)),
            *("--cluster-id", self.cluster_id),
            *("--add-scram", f"SCRAM-SHA-512=[name={_USERNAME},password={_PASSWORD}]"),
        ]
        return (self._in_docker if docker_runs() else self._on_this_machine)(config, formatting)

    def _in_docker(self, config: Path, formatting: list[str]) -> Container:
        script = (
            f"/opt/kafka/bin/kafka-storage.sh {shlex.join(formatting)} && "
            f"exec /opt/kafka/bin/kafka-server-start.sh {shlex.quote(str(config))}"
        )
        mounts = {self.folder: str(self.folder)}
        return Container(KAFKA_IMAGE, self._ports.values(), mounts, command=["sh", "-c", script])

    def _on_this_machine(self, config: Path, formatting: list[str]) -> LocalProcess:
        java = [*java_with_kafka(), "-XX:+UseSerialGC", *self._jvm]
        tool = subprocess.run(
            [*java, "kafka.tools.StorageTool", *formatting], capture_output=True, text=True
        )
        if tool.returncode:
            raise RuntimeError(f"Kafka's storage was not formatted:\n{tool.stdout}{tool.stderr}")
        return LocalProcess([*java, "kafka.Kafka", str(config)], self.folder)

    def _answers(self) -> bool:
        if not all(map(accepts_connections, self._ports.values())):
            return False
        unheard = logging.Logger("probe")
        admin = AdminClient({"bootstrap.servers": self.address}, logger=unheard)
        try:
            cluster = admin.list_topics(timeout=2)
        except KafkaException:
            return False
        partitions = [p for topic in cluster.topics.values() for p in topic.partitions.values()]
        return bool(cluster.brokers) and all(partition.leader >= 0 for partition in partitions)


@contextmanager
def three_brokers() -> Iterator[list[KafkaBroker]]:
    """One cluster. Each broker is also a controller, so any one of them may be down."""
    if docker_runs():
        raise ServiceMissing("brokers in containers cannot reach each other on loopback")
    brokers = [KafkaBroker() for _ in range(3)]
    for node, broker in enumerate(brokers, 1):
        broker.node, broker.peers, broker.cluster_id = node, brokers, brokers[0].cluster_id
    with ExitStack() as running:
        # None answers until two of them have started.
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(running.enter_context, brokers))
        yield brokers
