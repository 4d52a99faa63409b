"""cleancross on topics of its own, driven through its command line as an operator would.

Only public names are used, so that the same code drives release 0.1.
"""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from benchmarks.bench import Bench
from benchmarks.market import FEEDS, Market
from benchmarks.measure import CLEANCROSS, BenchmarkFailed, Process, Usage, measure
from benchmarks.peers.environments import release_python
from benchmarks.topics import Messages, Sender, temporary_topics

JUDGING = ("sequencer", "processor")
ARCHIVING = (*JUDGING, "sink")
OURS, RELEASE = "cleancross", "cleancross 0.1"
ARCHIVED_QUOTES = (
    "SELECT (SELECT count() FROM cleancross.nbbo) + (SELECT count() FROM cleancross.book)"
)
_ASK = "import sys, chdb; print(chdb.query(sys.argv[2], 'CSV', path=sys.argv[1]))"

Program = Sequence[object]


def program_of(version: str) -> Program:
    return (release_python(), "-m", "cleancross") if version == RELEASE else CLEANCROSS


def versions(bench: Bench) -> list[str]:
    return [OURS] if bench.ours_only else [OURS, RELEASE]


def ask_store(folder: Path, sql: str) -> int:
    """One number from an embedded store. It is read in a child, so that the folder is let go."""
    return int(measure(sys.executable, "-c", _ASK, folder, sql).stdout)


@contextmanager
def new_pipeline(
    bench: Bench, version: str = OURS, partitions: int = 6, more_topics: Sequence[str] = ()
) -> Iterator["Pipeline"]:
    names = (*FEEDS, "reference", "findings", "alerts", *more_topics)
    with temporary_topics(bench.kafka, names, partitions) as prefix:
        store = bench.scratch() / "store"
        yield Pipeline(program_of(version), bench.kafka, prefix, partitions, store)


@dataclass
class Pipeline:
    program: Program
    kafka: str
    prefix: str
    partitions: int
    store: Path

    def sender(self) -> Sender:
        return Sender(self.kafka, self.prefix)

    def send(self, batches: Iterable[Messages]) -> None:
        with self.sender() as sender:
            for messages in batches:
                sender.send_all(*messages)

    def fill(self, market: Market, *, arrow: bool) -> None:
        if arrow:
            measure(*self._command("publish"), market.files())
        else:
            self.send(market.json_messages())

    def worker(self, roles: Sequence[str], *flags: str, url: str | None = None) -> Process:
        """With `url`, the sink writes to that server instead of the embedded store."""
        named = [word for role in roles for word in ("--role", role)]
        store = (url or self.store) if "sink" in roles else "none"
        named += ["--partitions", str(self.partitions)]
        return Process(*self._command("run"), *named, "--store", store, *flags)

    def catch_up(self, *workers: Sequence[str], url: str | None = None) -> list[Usage]:
        """Run one process for each list of roles, side by side, until the backlog is done."""
        with ExitStack() as running:
            started = [
                running.enter_context(self.worker(w, "--until-idle", url=url)) for w in workers
            ]
            return [process.wait() for process in started]

    def follow(self, topic: str, **config: object) -> Consumer:
        reader = Consumer(
            {"bootstrap.servers": self.kafka, "group.id": "benchmark", "enable.auto.commit": False}
            | {"fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 5, **config}
        )
        partitions = range(self.partitions)
        reader.assign(
            [TopicPartition(self.prefix + topic, n, OFFSET_BEGINNING) for n in partitions]
        )
        return reader

    def findings(self) -> Iterator[dict[str, Any]]:
        with closing(self.follow("findings", **{"enable.partition.eof": True})) as reader:
            unfinished = set(range(self.partitions))
            while unfinished:
                message = reader.poll(30)
                if message is None:
                    raise BenchmarkFailed("the findings topic could not be read to its end")
                if not (error := message.error()):
                    yield json.loads(message.value() or b"{}")
                elif error.code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(message.partition())

    def check(self, market: Market, option_class: str = "SPX") -> None:
        own = (finding for finding in self.findings() if finding["class"] == option_class)
        market.check("cleancross", nbbo_verdicts(own))

    def check_archive(self, market: Market) -> None:
        check_stored(ask_store(self.store, ARCHIVED_QUOTES), market.quotes, "quotes")

    def _command(self, name: str) -> list[object]:
        return [*self.program, name, "--kafka", self.kafka, "--prefix", self.prefix]


def check_stored(stored: int, sent: int, what: str) -> None:
    if stored != sent:
        raise BenchmarkFailed(f"the archive holds {stored:,} of {sent:,} {what}")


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
