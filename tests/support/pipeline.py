"""The live pipeline as real processes on a real broker, and the test that every fault ends with."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid

import msgspec
import tomli_w
from confluent_kafka import Producer
from confluent_kafka.cimpl import NewTopic

from cleancross.judging.batch import judge
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.progress import Progress
from cleancross.live.kafka.topics import ensure_topics, existing_topics, read_layout
from cleancross.live.settings import LiveSettings
from cleancross.model.parsing import parse_event
from cleancross.model.policy import Policy
from cleancross.model.series import parse_series
from cleancross.model.times import parse_time
from cleancross.rules.rulebook import Rulebook
from cleancross.store.finding_queries import FindingFilter, finding_lines
from tests.support.events import batch_of
from tests.support.polling import wait_until
from tests.support.stores import opened
from tests.support.workbench import topic_for

RULEBOOK = Rulebook()
CLEANCROSS = [sys.executable, "-m", "cleancross"]


def events_of(simulation):
    """As a producer's JSON, in time order."""
    events = []
    for batch in simulation.batches():
        events += [json.loads(e.to_json()) for quotes in batch.quotes for e in quotes.events()]
        events += [json.loads(record.body) for record in batch.records]
    return sorted(events, key=lambda event: parse_time(event["ts"]))


def class_of(event):
    if event["type"] in ("nbbo", "book"):
        return parse_series(event["series"]).option_class
    return RULEBOOK.class_of(parse_event(event))


class Worker:
    def __init__(self, command, log, folder, environment):
        folder.mkdir()
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, cwd=folder, env=os.environ | environment
            )

    @property
    def log(self):
        return self._log.read_text()

    def await_log(self, text):
        def logged():
            ended = self.process.poll() is not None
            assert text in self.log or not ended, self.log
            return text in self.log

        wait_until(logged, f"{text!r} in {self._log}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        self.finish()

    def finish(self):
        assert self.process.wait(180) == 0, self.log
        assert {json.loads(line)["level"] for line in self.log.splitlines()} <= {"info", "warning"}


class Pipeline:
    def __init__(self, address, folder, store, *, kafka=None, policy=None, **live):
        self.folder, self.store = folder, str(store)
        folder.mkdir(exist_ok=True)
        prefix = f"t{uuid.uuid4().hex[:8]}."
        self.tables = {
            "kafka": {"servers": address, "prefix": prefix, "session_timeout_seconds": 3}
            | (kafka or {}),
            # Whatever the hour at which the tests run, no feed is missed before it is first heard.
            "live": {"partitions": 2, "checkpoint_seconds": 1, "expected_feeds": [], **live},
            "policy": policy or {},
        }
        self.config = folder / "cleancross.toml"
        self.config.write_text(tomli_w.dumps(self.tables))
        self.policy = Policy(**self.tables["policy"])
        self.kafka = KafkaSettings(**self.tables["kafka"])
        self._connect()
        self.workers, self.sent, self.garbage = [], [], []

    def _connect(self):
        options = {"enable_idempotence": True, "max_in_flight": 1, "message_max_bytes": 2**25}
        options |= {"queue_buffering_max_messages": 10**6, "batch_size": 50_000}
        self.cluster = Cluster(self.kafka)
        self._producer = Producer(self.kafka.client(partitioner="murmur2_random", **options))

    def create_topics(self):
        return ensure_topics(self.cluster, LiveSettings(**self.tables["live"]))

    def create_by_hand(self, names, partitions=2, **config):
        """As a platform team would. In `config`, underscores stand for dots."""
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        topics = [NewTopic(self.kafka.topic(name), partitions, 1, config=config) for name in names]
        for future in self.cluster.admin.create_topics(topics).values():
            future.result()
        wait_until(lambda: self._existing(names) == len(names), "the topics")
        self._connect()

    def recreate(self, *names):
        for future in self.cluster.admin.delete_topics(list(map(self.kafka.topic, names))).values():
            future.result()
        wait_until(lambda: not self._existing(names), "the topics to go")
        self.create_topics()
        self._connect()

    def _existing(self, names):
        return len(existing_topics(self.cluster, names, configs=False).counts)

    def expire(self, slot, offset=None):
        """As retention would, up to that offset or the end."""
        offset = self.cluster.offsets([slot])[slot] if offset is None else offset
        (future,) = self.cluster.admin.delete_records([self.cluster.at(slot, offset)]).values()
        assert future.result().low_watermark == offset

    def close(self):
        for worker in self.workers:
            worker.kill()

    def command(self, *arguments, **environment):
        line = [*CLEANCROSS, *map(str, arguments), "--config", str(self.config)]
        return subprocess.run(
            line, capture_output=True, text=True, cwd=self.folder, env=os.environ | environment
        )

    def start(self, *flags, program=CLEANCROSS, **environment):
        """A worker whose folder and disk are its own, and empty."""
        name = f"worker-{len(self.workers)}"
        line = [*program, "run", "--config", str(self.config), "--store", self.store, *flags]
        worker = Worker(line, self.folder / f"{name}.log", self.folder / name, environment)
        self.workers.append(worker)
        return worker

    def run_until_idle(self, *flags):
        worker = self.start("--until-idle", *flags)
        worker.finish()
        return worker

    def send(self, events, **placement):
        """One JSON event a message, as a producer in any language would."""
        for event in events:
            topic, where = self.kafka.topic(topic_for(event)), {"key": class_of(event)} | placement
            self._producer.produce(topic, json.dumps(event).encode(), **where)
        self.sent += events
        assert self._producer.flush(90) == 0

    def send_raw(self, topic, raws, *, garbage=True, key="SPX", **placement):
        for raw in raws:
            self._producer.produce(self.kafka.topic(topic), raw, key=key, **placement)
        self.garbage += [raw or b"" for raw in raws] * garbage
        assert self._producer.flush(90) == 0

    def trickle(self, events, seconds, parts=20):
        """Send over about so long, pausing at each part for the test to do its harm."""
        size = -(-len(events) // parts)
        for start in range(0, len(events), size):
            self.send(events[start : start + size])
            time.sleep(seconds / parts)
            yield start // size

    def messages(self, topic):
        cluster, count = self.cluster, read_layout(self.cluster).counts[topic]
        slots = [(topic, partition) for partition in range(count)]
        firsts, ends = cluster.offsets(slots, first=True), cluster.offsets(slots)
        with cluster.temporary_reader("test") as reader:
            return [m for s in slots for m in cluster.read(reader, s, firsts[s], ends[s])]

    def alerts(self, *, health=False):
        alerts = [json.loads(message.value()) for message in self.messages("alerts")]
        return [alert for alert in alerts if (alert["subject_type"] == "health") == health]

    def conditions(self):
        return {alert["condition"] for alert in self.alerts(health=True)}

    def status(self):
        done = self.command("status", "--store", self.store, "--format", "json")
        assert done.returncode in (0, 1), done.stderr
        return done.returncode, json.loads(done.stdout)

    def outcomes(self):
        with opened(self.store) as store:
            found = map(json.loads, finding_lines(store, FindingFilter()))
            return {(finding["subject"], finding["check"]): finding["outcome"] for finding in found}

    def await_alert(self, subject, check):
        def found():
            return [a for a in self.alerts() if a["subject"] == subject and check in a["checks"]]

        return wait_until(found, f"the {check} alert on {subject}")[0]

    def progress(self):
        return Progress.read(self.cluster, read_layout(self.cluster))

    def await_caught_up(self, *roles):
        def caught_up():
            progress = self.progress()
            return not any(any(progress.lag(role).values()) for role in roles)

        wait_until(caught_up, f"{roles} to catch up")

    def assert_as_check(self, events=None, *, counts=True, topic=True):
        """The store and the topics say what `check` says, and every record is accounted for.

        Without `counts`, records may have been read twice; without `topic`, under another prefix.
        """
        events = self.sent if events is None else events
        with judge([batch_of(events)], self.policy, RULEBOOK) as results:
            expected = [json.loads(line) for line in results.json_lines()]
            refused = [reject.raw for reject in results.rejects()] + self.garbage
        with opened(self.store) as store:
            stored = [json.loads(line) for line in finding_lines(store, FindingFilter())]
            tallies = store.query("SELECT * FROM reconciliation")
            kept = store.query("SELECT hex(raw) AS raw FROM current_rejects")
            alerted = store.query("SELECT alert_id FROM current_alerts WHERE status != 'withdrawn'")
            (archived,) = store.query("SELECT count() AS n FROM quotes FINAL")
        assert expected and stored == expected
        failing = {f["key"] for f in expected if f["outcome"] == "fail" and not f["answer"]}
        assert {row["alert_id"] for row in alerted} == failing
        assert all(row["reconciles"] for row in tallies)
        if counts:
            assert archived["n"] == sum(event["type"] in ("nbbo", "book") for event in events)
            assert sum(row["read"] for row in tallies) == len(events) + len(self.garbage)
            assert sum(row["rejected"] for row in tallies) == len(refused)
            assert sorted(bytes.fromhex(row["raw"]) for row in kept) == sorted(refused)
        if topic:
            said = sorted(
                self.messages("findings"), key=lambda m: int(dict(m.headers())["version"])
            )
            last = {
                (f["key"], f["check"]): f for f in (msgspec.json.decode(m.value()) for m in said)
            }
            assert {name: f for name, f in last.items() if not f["withdrawn"]} == {
                (finding["key"], finding["check"]): finding for finding in expected
            }
