"""`cleancross publish`."""

import signal
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from threading import Event

import click

from cleancross.cli.file_options import file_options
from cleancross.cli.options import config_option, kafka_option, partitions_option, prefix_option
from cleancross.cli.output import progress_bar, say
from cleancross.errors import REJECTED
from cleancross.feeds.files import find_sources
from cleancross.feeds.follow.state import State, default_path
from cleancross.feeds.ordering import merged
from cleancross.feeds.settings import FileSettings
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.publisher import publish
from cleancross.live.settings import LiveSettings
from cleancross.model.records import Reject, Tally
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings

_REJECTS_SHOWN = 10
_REJECTS_LOGGED = 1_000

Send = Callable[..., Tally]


@click.command("publish")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@kafka_option
@prefix_option
@partitions_option
@click.option(
    "--json", "as_json", is_flag=True, help="Send one JSON quote a message, not Arrow batches."
)
@click.option(
    "--follow",
    "-f",
    is_flag=True,
    help="Keep sending what is added to these files and folders, until stopped.",
)
@click.option(
    "--state",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Where --follow keeps its place.  [default: under ~/.local/state/cleancross]",
)
@click.option(
    "--settle-seconds",
    type=click.FloatRange(0, 30),
    default=1.0,
    show_default=True,
    metavar="N",
    help="How long --follow waits for more rows or fills of a cross.",
)
@config_option
@file_options
def command(
    paths: tuple[str, ...],
    kafka: str | None,
    prefix: str | None,
    partitions: int | None,
    as_json: bool,
    follow: bool,
    state: Path | None,
    settle_seconds: float,
    settings: Settings,
    files: FileSettings,
) -> None:
    """Send the events in files or folders to their topics, in time order and keyed by class.

    It reads what `check` reads. A record that cannot be read goes to the pipeline's rejects,
    and the exit code is then 3.

    With --follow it tails FIX logs, JSON Lines and CSV files as they grow and rotate, sends
    other files as they appear, and goes on after a restart from where it was.

    \b
    Examples:
      cleancross publish day/ --kafka 127.0.0.1:9092
      cleancross publish --follow dropcopy.log quotes/ --kafka 127.0.0.1:9092
    """
    if state and not follow:
        raise click.UsageError("--state goes with --follow")
    connection = KafkaSettings.from_settings(settings, kafka, prefix)
    live = settings.section("live", LiveSettings, partitions=partitions)
    rulebook = Rulebook.from_settings(settings)
    send = partial(publish, kafka=connection, rulebook=rulebook, live=live, arrow=not as_json)
    if follow:
        followed = sorted(str(Path(path).absolute()) for path in paths)
        state = state or default_path(connection.servers, connection.prefix, *followed)
        _follow(paths, files, state, settle_seconds, send)
    else:
        _publish_once(paths, files, send)


def _publish_once(paths: tuple[str, ...], files: FileSettings, send: Send) -> None:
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

        tally = send(merged(sources, advance), on_reject=note)
    for source in sources:
        say(f"{source.name}: {source.description}", dim=source.ignored)
        for text in source.notes:
            say(text, indent=2)
    _say_tally(tally)
    for reject in shown:
        say(f"rejected {reject.place}: {reject.reason}", indent=2, fg="red")
    if tally.rejected > len(shown):
        more = tally.rejected - len(shown)
        say(f"... and {more:,} more; `cleancross rejects` lists all", indent=2)
    raise click.exceptions.Exit(REJECTED if tally.rejected else 0)


def _follow(
    paths: tuple[str, ...], files: FileSettings, state_path: Path, settle: float, send: Send
) -> None:
    """It exits 0 when told to stop, rejects or not, as a service should."""
    from cleancross.feeds.follow.follower import Follower

    stop, log, rejected = Event(), partial(say, err=True), 0

    def note(reject: Reject) -> None:
        nonlocal rejected
        rejected += 1
        if rejected <= _REJECTS_LOGGED or not rejected % _REJECTS_LOGGED:
            log(f"rejected {reject.place}: {reject.reason}", fg="red")

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with closing(State(state_path)) as state:
        follower = Follower(paths, files, state, settle, log)
        log(f"following {', '.join(paths)}; the place is kept in {state_path}")
        with closing(follower.batches(stop)) as batches:
            tally = send(batches, on_reject=note, until=stop)
    for line in follower.account():
        say(line)
    _say_tally(tally)


def _say_tally(tally: Tally) -> None:
    say(f"Records: read {tally.read:,} = sent {tally.accepted:,} + rejected {tally.rejected:,}")
