"""`cleancross doctor`."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import click

from cleancross.cli.options import (
    config_option,
    kafka_option,
    partitions_option,
    policy_and_rulebook,
    prefix_option,
    store_option,
)
from cleancross.cli.output import count_of, say
from cleancross.cli.run import default_roles, role_option
from cleancross.errors import BrokerUnavailable, CleancrossError
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.diagnosis import Diagnosis, creation_commands, examine, topics_for
from cleancross.live.kafka.progress import NOTIFIER, ROLES, SINK
from cleancross.live.kafka.schema_registry import RegistrySettings, SchemaRegistry
from cleancross.live.kafka.topics import Layout, existing_topics, partitions_for_new_topics
from cleancross.live.notifier.webhook import Webhook, WebhookSettings
from cleancross.live.settings import LiveSettings
from cleancross.settings import Settings
from cleancross.store import diagnosis as store_diagnosis
from cleancross.store.settings import location_of

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command("doctor")
@kafka_option
@store_option
@prefix_option
@role_option
@partitions_option
@click.option("--topics", is_flag=True, help="Only print the commands that create missing topics.")
@click.option(
    "--format", "style", type=click.Choice(["table", "json"]), default="table", show_default=True
)
@config_option
def command(
    kafka: str | None,
    store: str | None,
    prefix: str | None,
    roles: set[str],
    partitions: int | None,
    topics: bool,
    style: str,
    settings: Settings,
) -> None:
    """Test the set-up that `run` would use with the same flags, and print each fix.

    It changes nothing, and posts nothing to the webhook.

    \b
    Exit codes:
      0  no problems, though there may be warnings
      1  at least one problem
      2  the [kafka] or [live] settings could not be read
    """
    live = settings.section("live", LiveSettings, partitions=partitions)
    if topics:
        _print_topics(settings.section("kafka", KafkaSettings, servers=kafka, prefix=prefix), live)
        return
    connection = KafkaSettings.from_settings(settings, kafka, prefix)
    webhook = _tried("webhook", "Correct the [webhook] settings", lambda: _webhook(settings, roles))
    notifies = webhook != [_NO_WEBHOOK]
    roles = roles or default_roles(location_of(store, settings) != "none", notifies)
    reach = "Check --kafka and the [kafka] settings, and that the brokers are up"
    found = [
        *_tried("settings", "Correct [policy] or [rulebook]", lambda: _rules(settings)),
        *_tried("kafka", reach, lambda: examine(Cluster(connection), live, roles)),
        *_tried("registry", "Check the [registry] settings", lambda: _registry(settings)),
        *(_store(store, settings) if SINK in roles else ()),
        *webhook,
    ]
    problems = sum(each.level == "problem" for each in found)
    if style == "json":
        click.echo(json.dumps([each._asdict() for each in found], indent=2))
    else:
        for each in found:
            colour = _COLOURS[each.level]
            say(f"{each.level:<8} {each.what}: {each.found}", fg=colour)
            if each.fix:
                say(f"Fix: {each.fix}", indent=9)
        warnings = sum(each.level == "warning" for each in found)
        say(f"{count_of(problems, 'problem')}, {count_of(warnings, 'warning')}", bold=True)
    raise click.exceptions.Exit(1 if problems else 0)


def _tried(what: str, fix: str, look: Callable[[], Iterable[Diagnosis]]) -> list[Diagnosis]:
    """One part's failure must not hide what is wrong with the others."""
    found: list[Diagnosis] = []
    try:
        found.extend(look())
    except CleancrossError as error:
        found.append(Diagnosis(what, "problem", str(error), fix))
    return found


def _rules(settings: Settings) -> Iterator[Diagnosis]:
    _, rulebook = policy_and_rulebook(settings)
    yield Diagnosis("settings", "ok", f"the policy and rulebook {rulebook.version} are valid")


def _registry(settings: Settings) -> Iterator[Diagnosis]:
    section = settings.section("registry", RegistrySettings)
    if section.url:
        SchemaRegistry(section).probe()
        yield Diagnosis("registry", "ok", f"{section.url} answers")


def _store(target: str | None, settings: Settings) -> Iterator[Diagnosis]:
    for what, ok, found, fix in store_diagnosis.examine(target, settings):
        yield Diagnosis(what, "ok" if ok else "problem", found, "" if ok else fix)


_NO_WEBHOOK = Diagnosis("webhook", "ok", "none is set, so alerts go only to Kafka and the store")


def _webhook(settings: Settings, roles: set[str]) -> Iterator[Diagnosis]:
    section = settings.section("webhook", WebhookSettings)
    if section.url is None and NOTIFIER not in roles:
        yield _NO_WEBHOOK
        return
    Webhook(section)
    slack = section.speaks_slack()
    yield Diagnosis("webhook", "ok", f"its settings are valid, for {'Slack' if slack else 'JSON'}")
    if section.url and section.url.get_secret_value().lower().startswith("http:"):
        yield Diagnosis("webhook", "warning", "alerts travel unencrypted", "Use an https URL")
    if not (slack or section.secret or section.authorization):
        found = "the receiver cannot tell our posts from anyone else's"
        yield Diagnosis("webhook", "warning", found, "Set CLEANCROSS_WEBHOOK_SECRET")


def _print_topics(kafka: KafkaSettings, live: LiveSettings) -> None:
    """All of them, if there is no broker to ask."""
    names, layout = topics_for(ROLES), Layout({})
    with suppress(BrokerUnavailable):
        layout = existing_topics(Cluster(kafka), names) if kafka.servers else layout
    missing = [name for name in names if name not in layout.counts]
    partitions = partitions_for_new_topics(layout, live)
    servers = kafka.servers or "HOST:PORT"
    for line in creation_commands(kafka.prefix, servers, missing, partitions, live):
        click.echo(line)
    click.echo(
        f"# Its user needs Read, Write and DescribeConfigs on the topics {kafka.prefix}*,"
        f"\n# Delete on {kafka.topic('checkpoints')}, and Read on the groups {kafka.prefix}*."
    )
