"""Kafka as platform teams run it, and `doctor`, which tells them what to change."""

import json
import random
import shlex

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
)

from cleancross.live.kafka.diagnosis import examine
from cleancross.live.kafka.progress import ROLES
from cleancross.live.kafka.topics import INTERNAL, TOPICS, UNDELIVERED, existing_topics
from cleancross.live.settings import LiveSettings
from tests.support.events import CALL, clean_rfc, cross, futures, nbbo, quiet_market
from tests.support.polling import wait_until


def allow(pipeline, kind, name, *operations, user="surveillance"):
    """Once a prefix has any grant, all else on it is forbidden."""
    place = (kind, pipeline.kafka.prefix + name, ResourcePatternType.PREFIXED, f"User:{user}", "*")
    grants = [AclBinding(*place, AclOperation[op], AclPermissionType.ALLOW) for op in operations]
    # Likewise the cluster, whose own right to create topics would cover every prefix.
    cluster = (ResourceType.BROKER, "kafka-cluster", ResourcePatternType.LITERAL, "User:*", "*")
    grants.append(AclBinding(*cluster, AclOperation.IDEMPOTENT_WRITE, AclPermissionType.ALLOW))
    for future in pipeline.cluster.admin.create_acls(grants).values():
        future.result()


def login_of(sasl_kafka):
    """Tests act as the broker's administrator, and only the commands log in as this user."""
    return {
        "CLEANCROSS_KAFKA_SERVERS": sasl_kafka.address,
        "CLEANCROSS_KAFKA_USERNAME": sasl_kafka.username,
        "CLEANCROSS_KAFKA_PASSWORD": sasl_kafka.password,
    }


def doctor(pipeline, *flags, **environment):
    done = pipeline.command(
        "doctor", "--store", pipeline.store, "--format", "json", *flags, **environment
    )
    problems = [row for row in json.loads(done.stdout) if row["level"] == "problem"]
    assert done.returncode == bool(problems) and all(row["fix"] for row in problems)
    return {row["what"].replace(pipeline.kafka.prefix, ""): row["found"] for row in problems}


def test_alerts_flow_whichever_codec_the_broker_stores_with(pipeline):
    worker = pipeline.start()
    for number, codec in enumerate(("zstd", "lz4", "snappy", "gzip")):
        entry = ConfigEntry("compression.type", codec, incremental_operation=AlterConfigOpType.SET)
        topics = map(pipeline.kafka.topic, TOPICS)
        changes = [ConfigResource("topic", topic, incremental_configs=[entry]) for topic in topics]
        for future in pipeline.cluster.admin.incremental_alter_configs(changes).values():
            future.result()
        ts, link = 10 * number, {"link_id": codec}
        breach = [cross(ts, codec, call="51.40", **link), futures(ts, codec, **link)]
        pipeline.send([*quiet_market(ts - 1), *breach])
        pipeline.await_alert(codec, "nbbo")
    worker.stop()
    assert '"warning"' not in worker.log


@pytest.mark.parametrize("limit", [2**20, 2**16])
def test_topics_made_by_others_with_a_small_limit_and_few_rights(make_pipeline, sasl_kafka, limit):
    pipeline = make_pipeline(input_retention_hours=500)
    pipeline.create_by_hand(TOPICS, max_message_bytes=limit, compression_type="gzip")
    allow(
        pipeline, ResourceType.TOPIC, "", "READ", "WRITE", *["DESCRIBE_CONFIGS"] * (limit < 2**20)
    )
    allow(pipeline, ResourceType.GROUP, "", "READ")
    noise = b"?" + random.Random(0).randbytes(limit - 1_000)
    pipeline.send_raw("orders", [noise])
    pipeline.send([*(nbbo(-50 + n / 1000, CALL) for n in range(40_000)), *clean_rfc()])
    pipeline.start("--until-idle", **login_of(sasl_kafka)).finish()
    pipeline.send([cross(9, "X2", call="51.40")])
    worker = pipeline.start("--until-idle", **login_of(sasl_kafka))
    worker.finish()
    assert "goes on from its checkpoint" in worker.log and "keeps the retention" in worker.log
    pipeline.assert_as_check()
    assert any(message.value().startswith(b"ccp") for message in pipeline.messages("tape"))
    (letter,) = pipeline.messages("dead-letters")
    assert noise.startswith(letter.value())
    assert dict(letter.headers())["truncated_from"] == b"%d" % len(noise)


def test_run_declines_a_compacted_topic(make_pipeline):
    pipeline = make_pipeline()
    pipeline.create_by_hand(["orders"], cleanup_policy="compact")
    refused = pipeline.command("run", "--store", "none")
    (line,) = refused.stderr.splitlines()
    assert refused.returncode == 2 and "orders: is compacted" in line and "cleanup.policy" in line


def test_doctor_passes_an_empty_cluster_and_changes_nothing(make_pipeline, tmp_path):
    pipeline = make_pipeline()
    assert doctor(pipeline) == {}
    assert existing_topics(pipeline.cluster).counts == {} and not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("name", "made", "level", "says"),
    [
        ("orders", {"cleanup_policy": "compact,delete"}, "problem", "compacted"),
        ("alerts", {"cleanup_policy": "compact"}, "problem", "compacted"),
        ("tape", {"max_message_bytes": 10_000}, "problem", "10,000 bytes"),
        ("nbbo", {"retention_ms": 3_600_000}, "problem", "only 1 hours"),
        ("nbbo", {"retention_bytes": 10**9}, "warning", "beyond 1,000,000,000 bytes"),
        ("tape", {"min_insync_replicas": 2}, "problem", "min.insync.replicas=2"),
        ("results", {"partitions": 3}, "problem", "3 partitions and the tape 2"),
        ("book", {"partitions": 3}, "warning", "3 partitions and the tape 2"),
    ],
)
def test_doctor_names_each_fault_of_a_topic(make_pipeline, name, made, level, says):
    pipeline = make_pipeline()
    pipeline.create_by_hand([name], **made)
    if name != "tape":
        pipeline.create_by_hand(["tape"])
    found = examine(pipeline.cluster, LiveSettings(), ROLES)
    (fault,) = [each for each in found if each.what != "kafka" and each.level != "ok"]
    assert (fault.what, fault.level) == (pipeline.kafka.topic(name), level) and says in fault.found


def test_doctor_and_run_name_missing_rights(make_pipeline, sasl_kafka):
    pipeline, login = make_pipeline(), login_of(sasl_kafka)
    pipeline.create_by_hand([name for name in TOPICS if name != "book"])
    allow(pipeline, ResourceType.TOPIC, "", "READ")
    allow(pipeline, ResourceType.GROUP, "", "READ", user="someone")
    wait_until(lambda: "group sink" in doctor(pipeline, **login), "the grants to apply")
    problems = doctor(pipeline, **login)
    assert "could not create it" in problems["book"] and "orders" not in problems
    assert {problems[name] for name in INTERNAL} == {"this user may not write it"}
    assert "doctor --topics" in pipeline.command("run", "--store", "none", **login).stderr
    pipeline.create_by_hand(["book"])
    refused = pipeline.command("run", "--store", "none", **login)
    assert refused.returncode == 2 and "may not write it" in refused.stderr


def test_doctor_reports_every_part_that_is_wrong(make_pipeline, tmp_path):
    (tmp_path / "store").write_text("a file")
    pipeline = make_pipeline(replication_factor=3)
    pipeline.create_by_hand(["tape"])
    problems = doctor(pipeline, CLEANCROSS_WEBHOOK_URL="ftp://hunter2")
    assert "replication factor of 1" in problems["tape"] and "store" in problems
    assert "must look like" in problems["webhook"] and "hunter2" not in str(problems)


def test_doctor_prints_the_topics_that_are_missing(make_pipeline):
    pipeline = make_pipeline(replication_factor=3)
    pipeline.create_by_hand(["orders"], partitions=5)
    printed = pipeline.command("doctor", "--topics").stdout.splitlines()
    commands = [words for line in printed if (words := shlex.split(line, comments=True))]
    named = {
        words[words.index("--topic") + 1].removeprefix(pipeline.kafka.prefix): words
        for words in commands
    }
    assert named.keys() == {*TOPICS, UNDELIVERED} - {"orders"}
    assert "--partitions 5 --replication-factor 3" in shlex.join(named["tape"])
