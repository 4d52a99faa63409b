"""`cleancross rules`: the checks, their paragraphs and the dated tables."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import click

from cleancross.cli.options import config_option
from cleancross.cli.output import print_table, say, write_csv, write_lines
from cleancross.model.events import Cross, Futures
from cleancross.rules.catalogue import ALL_CHECKS, check_named
from cleancross.rules.check import Check
from cleancross.rules.manual import as_markdown, dated_tables, standing
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings

_SUBJECT_TYPES: dict[type, str] = {Cross: "cross", Futures: "futures"}


@click.command("rules")
@click.argument("names", metavar="[CHECK]...", nargs=-1)
@click.option("--tables", is_flag=True, help="Show the dated tables: crosses, hours, ticks...")
@click.option(
    "--day",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="Show only the table rows in force on this trading day. Implies --tables.",
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl", "csv", "markdown"]),
    default="table",
    show_default=True,
    help="markdown is the whole manual, with your overrides.",
)
@config_option
def command(
    names: tuple[str, ...],
    tables: bool,
    day: datetime | None,
    output_format: str,
    settings: Settings,
) -> None:
    """List the checks, their paragraphs and their sources.

    Name checks to read them in full. Overrides in the [rulebook] section of --config are included.

    \b
    Examples:
      cleancross rules
      cleancross rules nbbo increment
      cleancross rules --tables --day 2020-04-15
    """
    rulebook, only_day = Rulebook.from_settings(settings), day.date() if day else None
    if names and (tables or day or output_format == "markdown"):
        raise click.UsageError("name checks, or ask for --tables, --day or markdown, but not both")
    if output_format == "markdown":
        write_lines(as_markdown(rulebook, only_day).encode().splitlines())
    elif tables or day:
        _show_tables(rulebook, only_day, output_format)
    elif output_format != "table":
        _write([_as_record(check, rulebook) for check in _named(names)], output_format)
    elif names:
        for check in _named(names):
            _explain(check, rulebook)
    else:
        _summarise(rulebook)


def _named(names: Sequence[str]) -> list[Check[Any]]:
    try:
        names = [check_named(name) for name in names]
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return [check for check in ALL_CHECKS if not names or check.name in names]


def _summarise(rulebook: Rulebook) -> None:
    rows = [
        [
            check.name,
            standing(check, rulebook),
            next(iter(check.paragraphs.values()), ""),
            ", ".join(check.caveats),
            check.judges,
        ]
        for check in ALL_CHECKS
    ]
    print_table(["Check", "Severity", "First paragraph", "Partly", "Judges"], rows)
    say()
    say(
        f"Rulebook {rulebook.version}. 'Partly' marks a check with facts from outside the filings: "
        "public, recalled (unverified) or ours (our policy). Name a check to read it in full; "
        "--tables gives the dates."
    )


def _explain(check: Check[Any], rulebook: Rulebook) -> None:
    say(f"{check.name} ({standing(check, rulebook)})", bold=True)
    say(f"Judges: {check.judges}", indent=2)
    say(f"Passes when: {check.passes_when}", indent=2)
    for source, caveat in check.caveats.items():
        say(f"{source.title()}: {caveat}", indent=2)
    width = max(map(len, check.paragraphs), default=0)
    for subject, paragraph in check.paragraphs.items():
        say(f"{subject:<{width}}  {paragraph}", indent=4)
    say()


def _as_record(check: Check[Any], rulebook: Rulebook) -> dict[str, Any]:
    return {
        "check": check.name,
        "subject_type": _SUBJECT_TYPES.get(check.subject, "order"),
        "judges": check.judges,
        "passes_when": check.passes_when,
        "severity": check.severity,
        "advisory": check.advisory,
        "enabled": rulebook.enabled(check.name),
        "paragraphs": dict(check.paragraphs),
        "caveats": dict(check.caveats),
        "rulebook": rulebook.version,
    }


def _show_tables(rulebook: Rulebook, day: date | None, output_format: str) -> None:
    tables = [table for table in dated_tables(rulebook, day) if table.rows]
    if output_format != "table":
        records = [
            {"table": table.key, **dict(zip(map(str.lower, table.headings), row, strict=True))}
            for table in tables
            for row in table.rows
        ]
        _write(records, output_format)
        return
    for table in tables:
        say(table.title, bold=True)
        print_table(table.headings, table.rows)
        say()
    if day and (closed := rulebook.calendar.why_closed(day)):
        say(f"The market is closed on {day} ({closed}).")
    elif day and rulebook.calendar.closes_early(day):
        say(f"The market closes early on {day}.")
    say(
        f"Rulebook {rulebook.version}, last checked on {rulebook.tables.checked}. "
        "In each table the first row that fits wins."
    )


def _write(records: Sequence[dict[str, Any]], output_format: str) -> None:
    if output_format == "jsonl":
        write_lines(json.dumps(record).encode() for record in records)
        return
    headings = list(dict.fromkeys(key for record in records for key in record))
    write_csv(headings, ([_cell(record.get(key, "")) for key in headings] for record in records))


def _cell(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
