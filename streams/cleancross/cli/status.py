"""`cleancross status`."""

import json
import time

import click

from cleancross.cli.options import config_option, kafka_option, prefix_option, store_option
from cleancross.cli.output import print_table, say
from cleancross.errors import CleancrossError
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.progress import Progress
from cleancross.live.monitoring.status import Rows, lag, pipeline_layout, read_state
from cleancross.model.times import format_time, parse_time, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store.settings import location_of

_TITLES = {
    "lag": "Lag, in messages",
    "feeds": "Last event of each feed",
    "reconciliation": "Records: read = accepted + duplicate + rejected",
    "gaps": "Gaps in the input",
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
    """Show each role's lag, each feed's last event, the counts by topic, gaps and health alerts.

    The lag needs --kafka; the rest comes from the store.

    \b
    Exit codes:
      0  all is well
      1  a health alert stands, or the counts do not add up
      2  Kafka or the store could not be read
    """
    state: dict[str, Rows] = {}
    problems: list[CleancrossError] = []
    store_trouble = None
    if kafka or settings.section("kafka", KafkaSettings).servers:
        try:
            cluster = Cluster(KafkaSettings.from_settings(settings, kafka, prefix))
            progress = Progress.read(cluster, pipeline_layout(cluster))
            state["lag"], store_trouble = lag(cluster, progress), progress.store_trouble()
        except CleancrossError as problem:
            problems.append(problem)
    if location_of(store, settings) != "none" or not (state or problems):
        try:
            state |= read_state(store, settings)
        except CleancrossError as problem:
            problems.append(problem)
    if store_trouble:
        alert = {"raised_at": format_time(time.time_ns()), "severity": "medium"}
        alert |= {"condition": "store_down", "subject": "store", "reason": store_trouble}
        state["health"] = [*state.get("health", ()), alert]
    notices = _notices(state, Rulebook.from_settings(settings))
    if style == "json":
        click.echo(json.dumps(state | {"notices": notices}, indent=2))
    else:
        _print(state)
        for notice in notices:
            say(notice)
    for each in problems:
        say(f"cleancross: {each}", err=True)
    unwell = state.get("health") or not all(
        r["reconciles"] for r in state.get("reconciliation", ())
    )
    raise click.exceptions.Exit(2 if problems else 1 if unwell else 0)


def _notices(state: dict[str, Rows], rulebook: Rulebook) -> list[str]:
    feeds = [row for row in state.get("feeds", ()) if row["feed"] != "reference"]
    newest = min(max((parse_time(row["last_event"]) for row in feeds), default=0), time.time_ns())
    notice = rulebook.age_notice(trading_day(newest))
    return [notice] if notice else []


def _print(state: dict[str, Rows]) -> None:
    for name, rows in state.items():
        say(_TITLES[name] + ("" if rows else ": none"), bold=True)
        if rows:
            headings = [heading.replace("_", " ").capitalize() for heading in rows[0]]
            print_table(headings, (list(map(_cell, row.values())) for row in rows))
        say()


def _cell(value: object) -> object:
    return ("yes" if value else "NO") if isinstance(value, bool) else value
