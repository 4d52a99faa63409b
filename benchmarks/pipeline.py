"""cleancross on topics of its own, driven through its command line as an operator would."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer

from benchmarks.bench import Bench
from benchmarks.market import Event, Market, to_json
from benchmarks.market_files import write_files
from benchmarks.measure import CLEANCROSS, BenchmarkFailed, Process, Usage, measure
from benchmarks.store_query import ask_store
from benchmarks.topics import fresh_name, sending
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.topics import FINDINGS, INPUTS, ensure_topics
from cleancross.live.settings import LiveSettings
from cleancross.model.events import TOPICS

JUDGING = ("sequencer", "processor")
ARCHIVING = (*JUDGING, "sink")


class Message(NamedTuple):
    topic: str
    key: str
    value: bytes


def message_of(event: Event, option_class: str = "SPX") -> Message:
    return Message(event.get("feed") or TOPICS[event["type"]], option_class, to_json(event))


def json_messages(market: Market) -> Iterator[Message]:
    for second in market:
        for quote in second.json_quotes():
            yield Message("nbbo", "SPX", quote)
        yield from map(message_of, (second.cross, second.futures, *second.heartbeats))


class Pipeline:
    def __init__(self, bench: Bench, partitions: int | None = None) -> None:
        self._bench = bench
        self.kafka = KafkaSettings(servers=bench.broker.address, prefix=fresh_name("run") + ".")
        self._where = ("--kafka", self.kafka.servers, "--prefix", self.kafka.prefix)
        self._cluster = Cluster(self.kafka)
        live = LiveSettings(partitions=partitions) if partitions else LiveSettings()
        self._partitions = ensure_topics(self._cluster, live).partitions
        self.store = bench.scratch() / "store"

    def send(self, messages: Iterable[Message]) -> None:
        expected = self._held()
        with sending(self.kafka.servers) as sender:
            for topic, key, value in messages:
                sender.send(self.kafka.prefix + topic, key, value)
                expected += 1
        if missing := expected - self._held():
            raise BenchmarkFailed(f"{missing:,} messages were sent but are not on the topics")

    def _held(self) -> int:
        slots = [(topic, number) for topic in INPUTS for number in range(self._partitions)]
        return sum(self._cluster.offsets(slots).values())

    def publish(self, folder: Path) -> Usage:
        """Quotes go as Arrow frames."""
        return measure(*CLEANCROSS, "publish", folder, *self._where)

    def fill(self, market: Market, *, arrow: bool) -> None:
        if arrow:
            self.publish(write_files(market, self._bench.scratch()))
        else:
            self.send(json_messages(market))

    def worker(self, roles: Iterable[str], *flags: str) -> Process:
        named = [word for role in roles for word in ("--role", role)]
        store = ("--store", self.store if "sink" in named else "none")
        return Process(*CLEANCROSS, "run", *self._where, *named, *store, *flags)

    def catch_up(self, *workers: Iterable[str]) -> list[Usage]:
        """Run one process for each list of roles, side by side, until the backlog is done."""
        with ExitStack() as running:
            processes = [running.enter_context(self.worker(w, "--until-idle")) for w in workers]
            return [process.wait() for process in processes]

    def follow(self, topic: str) -> Consumer:
        reader = self._cluster.reader("benchmark", fetch_wait_max_ms=100)
        slots = [(topic, number) for number in range(self._partitions)]
        reader.assign([self._cluster.at(slot, OFFSET_BEGINNING) for slot in slots])
        return reader

    def findings(self) -> Iterator[dict[str, Any]]:
        slots = [(FINDINGS, number) for number in range(self._partitions)]
        reader = self._cluster.reader("benchmark")
        for slot, end in self._cluster.offsets(slots).items():
            for message in self._cluster.read(reader, slot, 0, end):
                yield json.loads(message.value())
        reader.close()

    def check(self, market: Market, option_class: str = "SPX") -> None:
        own = (finding for finding in self.findings() if finding["class"] == option_class)
        market.check("cleancross", nbbo_verdicts(own))

    def check_archive(self, market: Market) -> None:
        stored = int(ask_store(self.store, "SELECT count() FROM nbbo"))
        if stored != market.quotes:
            raise BenchmarkFailed(f"the archive holds {stored:,} of {market.quotes:,} quotes")


def nbbo_verdicts(findings: Iterable[dict[str, Any]]) -> dict[str, str]:
    return {each["subject"]: each["outcome"] for each in findings if each["check"] == "nbbo"}


def await_subject(
    reader: Consumer, subject: str, worker: Process, timeout: float = 90
) -> dict[str, Any]:
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        message = reader.poll(0.1)
        if message is not None and not message.error():
            found: dict[str, Any] = json.loads(message.value() or b"{}")
            if found["subject"] == subject:
                return found
    raise worker.failure(f"said nothing about {subject} in {timeout} s")
