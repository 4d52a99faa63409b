"""`cleancross penny`: Penny Interval Program membership from volumes, prices and class events."""

from datetime import datetime

import click
import msgspec

from cleancross.cli.file_options import file_options
from cleancross.cli.options import config_option
from cleancross.cli.output import count_of, format_option, print_table, say, write_csv, write_lines
from cleancross.feeds.settings import FileSettings
from cleancross.reference.penny.membership import COLUMNS, Change
from cleancross.reference.penny.program import Readings, compute_membership
from cleancross.reference.penny.reading import read_history
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--on",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="Show who is in on that day, instead of every change.",
)
@click.option(
    "--add-eligible",
    is_flag=True,
    help="Suppose that the Exchange adds every class that (e)(3) and (e)(4) let it add.",
)
@click.option(
    "--rank-all-prices",
    is_flag=True,
    help="In the annual review, let classes at $200 or more use up places among the 300.",
)
@format_option
@config_option
@file_options
def command(
    paths: tuple[str, ...],
    on: datetime | None,
    add_eligible: bool,
    rank_all_prices: bool,
    output_format: str,
    settings: Settings,
    files: FileSettings,
) -> None:
    """Work out who enters and leaves the Penny Interval Program, under EDGX 21.5(e).

    \b
    Each table is known by its columns:
      volumes  month, class, volume  [price, multiply_listed]
      prices   date or month, class, price
      events   date, class, event    [from_class, until]

    An event is pilot, member, listed, added, corporate_action, delisted or ineligible.
    The jsonl and csv formats are listing events, which `check` and `publish` read.

    \b
    Examples:
      cleancross penny volumes.csv events.csv
      cleancross penny volumes.csv events.csv --format jsonl > day/listings.jsonl
    """
    history = read_history(paths, files)
    calendar = Rulebook.from_settings(settings).calendar
    membership = compute_membership(history, calendar, Readings(add_eligible, rank_all_prices))
    changes = membership.on(on.date()) if on else membership.changes
    if on and not changes:
        raise click.BadParameter(
            f"membership is known from {membership.changes[0].day}", param_hint="--on"
        )
    listings = map(Change.as_listing, changes)
    if output_format == "jsonl":
        write_lines(map(msgspec.json.encode, listings))
    elif output_format == "csv":
        write_csv(COLUMNS, (map(_cell, listing.values()) for listing in listings))
    else:
        _print([c for c in changes if (c.penny if on else c.status != "outside")])
    members = sum(change.penny for change in changes) if on else len(membership.members)
    when = f"on {on.date()}" if on else "after the last change"
    for note in (f"{count_of(members, 'class', 'classes')} in the Program {when}.", *history.notes):
        say(note, err=True)
    for note in membership.notes:
        say(note, err=True)


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value


def _print(changes: list[Change]) -> None:
    print_table(
        ("Day", "Class", "Change", "21.5(e)", "Rank", "Held until", "Why"),
        (
            (day, name, status, paragraph, rank or "", held_until or "", reason)
            for day, name, status, paragraph, reason, rank, held_until in changes
        ),
    )
