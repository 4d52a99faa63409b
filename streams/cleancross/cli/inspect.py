"""`cleancross inspect`: what a file would be taken for, before anything is judged."""

import json
from functools import partial

import click
import msgspec

from cleancross.cli.file_options import file_options
from cleancross.cli.options import config_option
from cleancross.cli.output import say, write_lines
from cleancross.errors import REJECTED
from cleancross.feeds.files import Source, find_sources
from cleancross.feeds.inspection import Inspection, inspect, inspect_other_table
from cleancross.feeds.settings import FileSettings
from cleancross.reference.penny.reading import layout_of_history
from cleancross.reference.positions.lists import layout_of_lists
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings


@click.command("inspect")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--rows",
    type=click.IntRange(0, 1_000),
    default=3,
    show_default=True,
    metavar="N",
    help="How many of each file's first events to show.",
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl"]),
    default="table",
    show_default=True,
    help="table is for reading; jsonl gives one object a file.",
)
@config_option
@file_options
def command(
    paths: tuple[str, ...], rows: int, output_format: str, settings: Settings, files: FileSettings
) -> None:
    """Show what each file would be taken for, and the settings that it lacks.

    For each: its layout, each column's meaning, the time zone, its first events, and a snippet
    for the config where something is missing. Only the start of a large file is read, and
    nothing is judged or stored. It exits 3 if any of that would be rejected.

    \b
    Example:
      cleancross inspect blotter.csv dropcopy.log
    """
    Rulebook.from_settings(settings)  # its roots decide which class a series is in
    readable = True
    for source in find_sources(paths, files):
        found = _for_another_command(source, files) or inspect(source, files, rows)
        readable &= found.readable
        if output_format == "jsonl":
            write_lines([msgspec.json.encode(found)])
        else:
            _print(found)
    raise click.exceptions.Exit(0 if readable else REJECTED)


def _for_another_command(source: Source, files: FileSettings) -> Inspection | None:
    layouts = {"positions": layout_of_lists, "penny": layout_of_history}
    for name, layout_of in layouts.items() if source.format.problem else ():
        found = inspect_other_table(source, files, name, partial(layout_of, settings=files))
        # A blotter may have a date, a symbol and a price too, so prices alone prove nothing.
        if found and "prices" not in found.description:
            return found
    return None


def _print(found: Inspection) -> None:
    say(f"{found.name}: {found.description}", bold=True)
    if found.timezone:
        say(f"Time zone: {found.timezone}", indent=2)
    width = min(max((len(column["heading"] or "") for column in found.columns), default=0), 40)
    sections = {
        "Columns": [f"{c['heading'] or '':<{width}}  {c['meaning']}" for c in found.columns],
        "Notes": found.notes,
        "First events": [json.dumps(event, ensure_ascii=False) for event in found.events],
        "Rejected": [f"{reject['place']}: {reject['reason']}" for reject in found.rejects],
        "For the config": found.settings.splitlines(),
    }
    for title, lines in sections.items():
        if lines:
            say(f"{title}:", indent=2)
        for line in lines:
            say(line, indent=4 * bool(line))
    say()
