"""`cleancross status`."""

import json
from pathlib import Path

import click

from cleancross.cli.options import config_option, kafka_option, prefix_option, store_option
from cleancross.cli.output import print_table, say
from cleancross.errors import CleancrossError, StoreUnavailable
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.monitoring.status import Rows, lag, stored_state
from cleancross.live.monitoring.status_relay import ask_holder
from cleancross.settings import Settings
from cleancross.store import open_store
from cleancross.store.settings import location_of

_TITLES = {
    "lag": "Lag, in messages",
    "feeds": "Last event of each feed",
    "reconciliation": "Records: read = accepted + duplicate + rejected",
    "health": "Health alerts",
}


@click.command("status")
@kafka_option
@store_option
@prefix_option
@click.option(
    "--format", "style", type=click.Choice(["table", "json"]), default="table", show_default=True
)
@config_option
def command(
    kafka: str | None, store: str | None, prefix: str | None, style: str, settings: Settings
) -> None:
    """Show each role's lag, each feed's last event, the counts by topic, and health alerts.

    The lag needs --kafka; the rest comes from the store.

    \b
    Exit codes:
      0  all is well
      1  a health alert stands, or the counts do not add up
      2  Kafka or the store could not be read
    """
    state: dict[str, Rows] = {}
    problems: list[CleancrossError] = []
    if kafka or settings.section("kafka", KafkaSettings).servers:
        try:
            state["lag"] = lag(Cluster(KafkaSettings.from_settings(settings, kafka, prefix)))
        except CleancrossError as problem:
            problems.append(problem)
    if location_of(store, settings) != "none" or not (state or problems):
        try:
            state |= _from_store(store, settings)
        except CleancrossError as problem:
            problems.append(problem)
    if style == "json":
        click.echo(json.dumps(state, indent=2))
    else:
        _print(state)
    for each in problems:
        say(f"cleancross: {each}", err=True)
    unwell = state.get("health") or not all(
        r["reconciles"] for r in state.get("reconciliation", ())
    )
    raise click.exceptions.Exit(2 if problems else 1 if unwell else 0)


def _from_store(target: str | None, settings: Settings) -> dict[str, Rows]:
    try:
        with open_store(target, settings, create=False) as store:
            return stored_state(store)
    except StoreUnavailable:
        if relayed := ask_holder(Path(location_of(target, settings)).expanduser()):
            return relayed
        raise


def _print(state: dict[str, Rows]) -> None:
    for name, rows in state.items():
        say(_TITLES[name] + ("" if rows else ": none"), bold=True)
        if rows:
            headings = [heading.replace("_", " ").capitalize() for heading in rows[0]]
            print_table(headings, (list(map(_cell, row.values())) for row in rows))
        say()


def _cell(value: object) -> object:
    return ("yes" if value else "NO") if isinstance(value, bool) else value
