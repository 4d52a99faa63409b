"""`cleancross run`."""

import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cleancross.cli.options import (
    config_option,
    kafka_option,
    partitions_option,
    policy_and_rulebook,
    prefix_option,
    store_option,
)
from cleancross.errors import SettingsError
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.progress import NOTIFIER, PROCESSOR, ROLES, SEQUENCER, SINK
from cleancross.live.kafka.schema_registry import RegistrySettings, SchemaRegistry
from cleancross.live.monitoring.logs import configure_logs
from cleancross.live.notifier.webhook import WebhookSettings
from cleancross.live.pipeline import Roles, run_pipeline, usable_topics
from cleancross.live.settings import LiveSettings
from cleancross.settings import Settings
from cleancross.store.settings import location_of

if TYPE_CHECKING:
    from cleancross.store import Store

log = logging.getLogger("cleancross.run")


def _roles(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> set[str]:
    roles = {name.strip().lower() for value in values for name in value.split(",")} - {"all"}
    if unknown := roles - set(ROLES):
        raise click.BadParameter(f"{unknown.pop()!r} is not one of {', '.join(ROLES)}")
    return roles


role_option = click.option(
    "--role",
    "roles",
    multiple=True,
    metavar="|".join(ROLES),
    callback=_roles,
    envvar="CLEANCROSS_ROLE",
    help="Only this role; repeat it for several.  [default: all]",
)


def default_roles(archived: bool, notifies: bool) -> set[str]:
    return {SEQUENCER, PROCESSOR, *[SINK] * archived, *[NOTIFIER] * notifies}


@click.command("run")
@kafka_option
@store_option
@prefix_option
@role_option
@click.option("--until-idle", is_flag=True, help="Once caught up, settle what is pending and exit.")
@partitions_option
@click.option(
    "--metrics",
    metavar="HOST:PORT",
    envvar="CLEANCROSS_METRICS",
    help="Serve /metrics, /healthz and /readyz here.",
)
@click.option("--console", metavar="HOST:PORT", help="Serve the analyst's console here.")
@click.option(
    "--log-format",
    type=click.Choice(["json", "text"]),
    envvar="CLEANCROSS_LOG_FORMAT",
    help="[default: text on a terminal, else json]",
)
@click.option("--verbose", is_flag=True, help="Also log what the Kafka clients say.")
@config_option
def command(
    kafka: str | None,
    store: str | None,
    prefix: str | None,
    roles: set[str],
    until_idle: bool,
    partitions: int | None,
    metrics: str | None,
    console: str | None,
    log_format: str | None,
    verbose: bool,
    settings: Settings,
) -> None:
    """Judge events from Kafka as they come, and store the results.

    Topics and tables are created if needed. To scale out, start more workers with the same
    settings. With `--store none` findings and alerts go only to their topics.

    \b
    cleancross run --kafka 127.0.0.1:9092 --store ./data --console 127.0.0.1:8470
    """
    configure_logs(log_format, verbose=verbose)
    live = settings.section("live", LiveSettings, partitions=partitions)
    webhook = settings.section("webhook", WebhookSettings)
    policy, rulebook = policy_and_rulebook(settings)
    archived = location_of(store, settings) != "none"
    if not archived and (console or SINK in roles):
        raise SettingsError("the sink and the console need a store: give a folder or a URL")
    roles = roles or default_roles(archived, bool(webhook.url))
    registry = settings.section("registry", RegistrySettings)
    cluster = Cluster(KafkaSettings.from_settings(settings, kafka, prefix))
    layout = usable_topics(cluster, live, roles)
    context = Context(cluster, layout, live, policy, rulebook, until_idle, archived)
    context.registry = SchemaRegistry(registry) if registry.url and SEQUENCER in roles else None
    context.troubles["starting"] = "starting"
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: context.stop.set())
    with ExitStack() as stack:
        if metrics:
            from cleancross.live.monitoring.endpoints import serve_endpoints

            log.info(
                "metrics are at %s/metrics", stack.enter_context(serve_endpoints(context, metrics))
            )
        opened = _open_store(store, console, settings, stack) if SINK in roles or console else None
        run_pipeline(context, roles, lambda current: _roles_of(current, roles, webhook, opened))
    log.info("stopped")


def _roles_of(
    context: Context, names: set[str], webhook: WebhookSettings, store: "Store | None"
) -> Roles:
    """Each role's libraries are imported only by a worker that runs it."""
    roles: dict[str, Callable[[], None]] = {}
    if SEQUENCER in names:
        from cleancross.live.sequencer.role import Sequencer

        roles[SEQUENCER] = Sequencer(context).run
    if PROCESSOR in names:
        from cleancross.live.processor.role import Processor

        roles[PROCESSOR] = Processor(context).run
    if NOTIFIER in names:
        from cleancross.live.notifier.role import Notifier

        notifier = Notifier(context.cluster.kafka, webhook, context.live)
        roles[NOTIFIER] = lambda: notifier.run(context.stop)
    if SINK in names and store is not None:
        from cleancross.live.sink.role import Sink

        roles[SINK] = Sink(context, store).run
    log.info("running %s on %s", ", ".join(roles), context.cluster.kafka.servers)
    return roles


def _open_store(
    target: str | None, console: str | None, settings: Settings, stack: ExitStack
) -> "Store":
    from cleancross.live.monitoring.status import answering
    from cleancross.store import open_store

    # An insert or an analyst's query takes a whole core, and must not delay an alert.
    store = stack.enter_context(open_store(target, settings, background=True))
    if (folder := Path(store.name)).is_dir():
        stack.enter_context(answering(store, folder))
    if console:
        from cleancross.console.server import serve_in_background

        url = stack.enter_context(serve_in_background(store, settings, console))
        log.info("the console is at %s", url)
    return store
