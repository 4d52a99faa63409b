"""`cleancross positions`: each firm's position file, from all firms' compression lists."""

import re
from contextlib import suppress
from datetime import date
from itertools import count
from pathlib import Path

import click

from cleancross.cli.file_options import file_options
from cleancross.cli.options import config_option
from cleancross.cli.output import print_table, progress_bar, say
from cleancross.errors import InputError
from cleancross.feeds.settings import FileSettings
from cleancross.model.policy import Policy
from cleancross.model.prices import parse_price
from cleancross.model.times import day_end, parse_time
from cleancross.reference.positions.lists import current_lists, read_lists
from cleancross.reference.positions.offsets import (
    KINDS,
    KINDS_OF_RULE_5_88,
    Offsets,
    Selection,
    StrikeRange,
    ladders_of,
)
from cleancross.reference.positions.writing import write_position_files
from cleancross.settings import Settings


def _strike_range(_: click.Context, __: click.Parameter, text: str | None) -> StrikeRange:
    if text is None:
        return StrikeRange()
    with suppress(ValueError):
        low, high = map(parse_price, re.split(r"-|:|\.\.", text))
        if low <= high:
            return StrikeRange(low, high)
    raise click.BadParameter(f"{text!r} is not a range from low to high, like 3500-3900")


def _kinds(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    if text is None:
        return None
    kinds = KINDS if text == "all" else tuple(kind.strip() for kind in text.split(","))
    if not set(kinds) <= set(KINDS):
        raise click.BadParameter(f"give all, or some of {','.join(KINDS)}")
    return kinds


def _moment(text: str, files: FileSettings) -> int:
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return parse_time(day_end(date.fromisoformat(text)))
        return parse_time(text, files.zone)
    except (ValueError, OverflowError) as error:
        raise click.BadParameter(str(error), param_hint="--as-of") from None


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--out",
    "-o",
    type=click.Path(path_type=Path),
    metavar="DIR",
    default="position-files",
    show_default=True,
    help="The folder to write. Position files already in it are replaced.",
)
@click.option(
    "--strikes",
    metavar="LOW-HIGH",
    callback=_strike_range,
    help="Only positions with every strike in this range.",
)
@click.option(
    "--single-strikes",
    metavar="LOW-HIGH",
    callback=_strike_range,
    help="The same for single positions alone, which is how the rule applies its range.",
)
@click.option(
    "--anonymous",
    is_flag=True,
    help="The form of the former Rule 5.88: vertical and box spreads, with no firm named.",
)
@click.option(
    "--kinds", metavar="LIST", callback=_kinds, help=f"all, or some of {', '.join(KINDS)}."
)
@click.option(
    "--as-of",
    metavar="DAY|TIME",
    help="Use the lists that stood then.  [default: the time of the newest list]",
)
@config_option
@file_options
def command(
    paths: tuple[str, ...],
    out: Path,
    strikes: StrikeRange,
    single_strikes: StrikeRange,
    anonymous: bool,
    kinds: tuple[str, ...] | None,
    as_of: str | None,
    settings: Settings,
    files: FileSettings,
) -> None:
    """Write each firm's individual position file, under Cboe Rule 5.6(c)(1).

    PATH holds position_list events, or a table with the columns firm, series and quantity
    (negative when short), and perhaps ts and submitted_by. A firm's file lists its singles,
    vertical spreads, combos and boxes that another firm holds the other way round.

    \b
    Examples:
      cleancross positions lists.csv --out files --strikes 3500-3900
      cleancross positions lists/ --out files --anonymous
    """
    moment = _moment(as_of, files) if as_of else None
    notes: list[str] = []
    submitted = read_lists(paths, files, notes)
    lists = current_lists(submitted, settings.section("policy", Policy), moment)
    for note in notes:
        say(note, err=True)
    for note in lists.left_out:
        say(f"Left out: {note}", err=True)
    if not lists.by_firm:
        raise InputError("no firm has a current position list")
    kinds = kinds or (KINDS_OF_RULE_5_88 if anonymous else KINDS)
    offsets = Offsets(ladders_of(lists.by_firm), Selection(kinds, strikes, single_strikes))
    done = count(1)
    with progress_bar() as show:
        written = write_position_files(
            offsets,
            out,
            anonymous=anonymous,
            firm_done=lambda: show("Writing", next(done), len(lists.by_firm)),
        )
    print_table(
        ("Firm", "Listed", "Offset positions", "Rows", "File"),
        ((w.firm, len(lists.by_firm[w.firm]), w.positions, w.rows, w.path) for w in written),
    )
