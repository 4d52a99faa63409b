"""`cleancross publish`."""

import click

from cleancross.cli.file_options import file_options
from cleancross.cli.options import config_option, kafka_option, prefix_option
from cleancross.cli.output import progress_bar, say
from cleancross.feeds.files import find_sources
from cleancross.feeds.ordering import merged
from cleancross.feeds.settings import FileSettings
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.publisher import publish
from cleancross.live.settings import LiveSettings
from cleancross.model.records import Reject
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings

_REJECTED = 3
_REJECTS_SHOWN = 10


@click.command("publish")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@kafka_option
@prefix_option
@click.option("--partitions", type=int, help="Of topics that must be created.  [default: 6]")
@click.option(
    "--json", "as_json", is_flag=True, help="Send one JSON quote a message, not Arrow batches."
)
@config_option
@file_options
def command(
    paths: tuple[str, ...],
    kafka: str | None,
    prefix: str | None,
    partitions: int | None,
    as_json: bool,
    settings: Settings,
    files: FileSettings,
) -> None:
    """Send the events in files or folders to their topics, in time order and keyed by class.

    It reads what `check` reads. A record that cannot be read goes to the pipeline's rejects,
    and the exit code is then 3.

    \b
    cleancross publish day/ --kafka 127.0.0.1:9092
    """
    connection = KafkaSettings.from_settings(settings, kafka, prefix)
    live = settings.section("live", LiveSettings, partitions=partitions)
    sources = find_sources(paths, files)
    shown: list[Reject] = []
    total, done = sum(source.size for source in sources), 0

    def note(reject: Reject) -> None:
        if len(shown) < _REJECTS_SHOWN:
            shown.append(reject)

    with progress_bar() as show:

        def advance(size: int) -> None:
            nonlocal done
            done += size
            show("Publishing", done, total)

        batches, rulebook = merged(sources, advance), Rulebook.from_settings(settings)
        tally = publish(batches, connection, rulebook, live, arrow=not as_json, on_reject=note)
    for source in sources:
        say(f"{source.name}: {source.description}", dim=source.ignored)
        for text in source.notes:
            say(text, indent=2)
    say(f"Records: read {tally.read:,} = sent {tally.accepted:,} + rejected {tally.rejected:,}")
    for reject in shown:
        say(f"rejected {reject.place}: {reject.reason}", indent=2, fg="red")
    if tally.rejected > len(shown):
        say(
            f"... and {tally.rejected - len(shown):,} more; `cleancross rejects` lists all",
            indent=2,
        )
    raise click.exceptions.Exit(_REJECTED if tally.rejected else 0)
