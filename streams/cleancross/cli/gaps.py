"""`cleancross gaps`."""

import json

import click

from cleancross.cli.options import config_option, kafka_option, prefix_option, store_option
from cleancross.cli.output import count_of, print_table, say
from cleancross.errors import BrokerUnavailable, SettingsError
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.producer import Outbox, Stopped
from cleancross.live.kafka.tape import Handover, encode
from cleancross.live.kafka.topics import RULINGS
from cleancross.live.monitoring.status import Rows, pipeline_layout, read_state
from cleancross.model.records import Gap
from cleancross.settings import Settings


@click.command("gaps")
@store_option
@click.option(
    "--filled",
    multiple=True,
    metavar="ID",
    help="Say that this gap's events were published again, or that it had none. Needs --kafka.",
)
@kafka_option
@prefix_option
@click.option(
    "--format", "style", type=click.Choice(["table", "jsonl"]), default="table", show_default=True
)
@config_option
def command(
    store: str | None,
    filled: tuple[str, ...],
    kafka: str | None,
    prefix: str | None,
    style: str,
    settings: Settings,
) -> None:
    """List the spans in which the live pipeline may have lost events.

    Checks that need such a span are undetermined. Publish its events again and then mark it
    --filled, and they are judged again.
    """
    rows = read_state(store, settings)["gaps"]
    if filled:
        if unknown := sorted(set(filled) - {row["id"] for row in rows}):
            raise SettingsError(f"there is no gap {unknown[0]}; `cleancross gaps` lists them")
        chosen = [row for row in rows if row["id"] in filled]
        _fill(KafkaSettings.from_settings(settings, kafka, prefix), chosen)
        say(f"The pipeline will judge {count_of(len(chosen), 'gap')} again as filled.")
    elif style == "jsonl":
        for row in rows:
            click.echo(json.dumps(row))
    elif rows:
        print_table([name.capitalize() for name in rows[0]], (list(r.values()) for r in rows))
    else:
        say("No gaps.")


def _fill(kafka: KafkaSettings, rows: Rows) -> None:
    layout = pipeline_layout(Cluster(kafka))
    starts = [(row["feed"], int(row["id"].rpartition("@")[2])) for row in rows]
    message = encode(Handover(seeds=[], gaps=[Gap(feed, ts, ts - 1, "") for feed, ts in starts]))
    outbox = Outbox(kafka, lambda waited: waited > kafka.timeout_seconds, layout.limits)
    try:
        for partition in range(layout.partitions):
            outbox.send(RULINGS, message, partition=partition)
        outbox.flush()
    except Stopped:
        outbox.discard()
        raise BrokerUnavailable(f"Kafka at {kafka.servers} stopped answering") from None
