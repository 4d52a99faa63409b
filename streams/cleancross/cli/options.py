"""Options that several commands share."""

import click

from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings

DEFAULT_STORE = "cleancross-data"


def _load_settings(ctx: click.Context, _: click.Parameter, path: str | None) -> Settings:
    return Settings.load(path or ctx.meta.get("config"))


config_option = click.option(
    "--config",
    "settings",
    metavar="FILE",
    callback=_load_settings,
    help="Settings in TOML. Flags and CLEANCROSS_* variables win over it.",
)

store_option = click.option(
    "--store",
    metavar="DIR|URL",
    envvar="CLEANCROSS_STORE",
    help="A folder for embedded ClickHouse, or a clickhouse:// or clickhouses:// URL."
    f"  [default: {DEFAULT_STORE}]",
)

kafka_option = click.option(
    "--kafka", metavar="HOST:PORT", envvar="CLEANCROSS_KAFKA", help="Kafka bootstrap servers."
)

partitions_option = click.option(
    "--partitions", type=int, help="Of topics that must be created.  [default: 6]"
)
prefix_option = click.option(
    "--prefix",
    metavar="TEXT",
    envvar="CLEANCROSS_PREFIX",
    help="The prefix of every topic and consumer group.  [default: cleancross.]",
)


def policy_and_rulebook(settings: Settings) -> tuple[Policy, Rulebook]:
    return settings.section("policy", Policy), Rulebook.from_settings(settings)
