"""`cleancross simulate`: a seeded trading day, to files or to Kafka."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from cleancross.cli.options import config_option, prefix_option
from cleancross.cli.output import progress_bar, say
from cleancross.model.records import Batch
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.simulator import Plan, Simulation, simulate
from cleancross.simulator.writing import CONFIG, PLANTED, FileFormat, planted_lines, write_folder


class _Count(click.ParamType):
    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        text = str(value).lower().replace(",", "_")
        zeros = {"k": 3, "m": 6}.get(text[-1:], 0)
        try:
            return int(text[:-1] if zeros else text) * int(10**zeros)
        except ValueError:
            self.fail(f"{value!r} is not a count like 5000, 200k or 20m", param, ctx)


def _count(name: str, help: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    default = getattr(Plan, name)
    return click.option(f"--{name}", type=_Count(), default=default, show_default=True, help=help)


@click.command()
@click.argument("folder", required=False, type=click.Path(path_type=Path))
@click.option(
    "--format",
    type=click.Choice(["jsonl", "csv", "parquet"]),
    default="jsonl",
    show_default=True,
    help="The format of the files.",
)
@click.option(
    "--kafka",
    metavar="HOST:PORT",
    help="Send to this broker. CLEANCROSS_KAFKA is not used, since it names your real one.",
)
@prefix_option
@_count("seed", "The same seed and sizes give the same events.")
@click.option(
    "--day",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    default=Plan.day.isoformat(),
    show_default=True,
    help="The first trading day, from 2020 on.",
)
@_count("days", "Trading days.")
@_count("minutes", "Minutes of regular trading each day, from 09:30.")
@_count("quotes", "NBBO and book quotes a day. 20m is 20 million.")
@_count("series", "Listed series.")
@_count("crosses", "Clean crosses a day.")
@_count("orders", "Clean orders a day.")
@click.option(
    "--earlier-rules/--no-earlier-rules",
    default=Plan.earlier_rules,
    show_default=True,
    help="Add a few scenes on 2020-04-30, for the rules of the weeks when the floor was closed.",
)
@click.option(
    "--member",
    is_flag=True,
    help="Write only what one member sees: the market, and its own orders, crosses, lists and "
    "futures.",
)
@click.option("--owners", is_flag=True, help="Add the scenes that need an [owners] table.")
@config_option
def command(
    folder: Path | None,
    format: FileFormat,
    kafka: str | None,
    prefix: str | None,
    day: datetime,
    settings: Settings,
    **plan: Any,
) -> None:
    """Write a simulated trading day, with a breach and a near miss planted for every check.

    With FOLDER, the events go to files there and the list of what was planted to planted.jsonl.
    With --kafka, the events go to the topics and the list to standard output.

    \b
      cleancross simulate day && cleancross check day
      cleancross simulate week --days 5 --quotes 20m --series 20k --format parquet
      cleancross simulate --kafka localhost:9092 > planted.jsonl
    """
    if folder and kafka:
        raise click.UsageError("give a FOLDER or --kafka, not both")
    if not folder and not kafka:
        raise click.UsageError("give a FOLDER to write to, or --kafka HOST:PORT")
    simulation = simulate(day=day.date(), **plan)
    with progress_bar() as show:
        advance = _advancing(show, simulation.plan)
        if folder:
            events = write_folder(simulation, folder, format, advance)
        else:
            events = _publish(simulation, settings, kafka, prefix, advance)
    if not folder:
        click.echo(planted_lines(simulation), nl=False)
    kinds = Counter(plant.kind for plant in simulation.planted)
    say(
        f"{events:,} events {f'written to {folder}' if folder else 'sent'}, "
        f"with {kinds['breach']:,} breaches and {kinds['near_miss']:,} near misses, "
        f"listed {f'in {folder / PLANTED}' if folder else 'on standard output'}.",
        err=True,
    )
    if simulation.config and folder:
        say(f"Judge them with --config {folder / CONFIG}", err=True)
    elif simulation.config:
        click.echo(f"Judge them with these settings:\n{simulation.config}", nl=False, err=True)


def _publish(
    simulation: Simulation,
    settings: Settings,
    kafka: str | None,
    prefix: str | None,
    advance: Callable[[int], None],
) -> int:
    from cleancross.live.kafka.connection import KafkaSettings
    from cleancross.live.publisher import publish
    from cleancross.live.settings import LiveSettings

    def batches() -> Iterator[Batch]:
        for batch in simulation.batches():
            yield batch
            advance(batch.read)

    connection = KafkaSettings.from_settings(settings, kafka, prefix)
    live = settings.section("live", LiveSettings)
    return publish(batches(), connection, Rulebook.from_settings(settings), live).accepted


def _advancing(show: Callable[[str, int, int | None], None], plan: Plan) -> Callable[[int], None]:
    # An order brings its cancel, and a cross its futures and quotes.
    about = plan.days * (plan.quotes + 2 * plan.orders + 6 * plan.crosses)
    done = 0

    def advance(events: int) -> None:
        nonlocal done
        done += events
        show("Simulating", done, max(about, done))

    return advance
