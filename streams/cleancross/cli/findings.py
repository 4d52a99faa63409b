"""`cleancross findings`"""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any, get_args

import click

from cleancross.cli.finding_output import Overview, limit_option, write_findings
from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import format_option, say
from cleancross.cli.subject_options import explained
from cleancross.model.findings import Outcome, Severity, SubjectType
from cleancross.model.series import class_of_root, series_symbol
from cleancross.model.times import FOREVER, NEW_YORK, parse_time
from cleancross.rules.catalogue import check_named
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import Store, open_store
from cleancross.store.finding_queries import FindingFilter, blind_spots, finding_lines, order_passes

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _root(text: str) -> str:
    class_of_root(text)  # refuses what is not a root
    return text


def _day(text: str) -> date:
    """Unlike `parse_day`, it takes 2021-1-6 and any year, as released versions do."""
    try:
        return datetime.strptime(text, "%Y-%m-%d").date()
    except ValueError:
        raise ValueError(f"{text!r} is not a date like 2021-01-06") from None


def _time(text: str) -> int:
    return parse_time(text, NEW_YORK)


def _filter(flag: str, field: str, kind: Any, text: str, metavar: str | None = None) -> Decorator:
    kind = kind if isinstance(kind, click.ParamType) else explained(kind)
    return click.option(flag, field, type=kind, multiple=True, help=text, metavar=metavar)


def _choice(literal: object) -> click.Choice[str]:
    return click.Choice(get_args(literal))


@click.command()
@store_option
@format_option
@_filter("--day", "days", _day, "A trading day.", "YYYY-MM-DD")
@click.option(
    "--since",
    type=explained(_time),
    metavar="TIME",
    help="Like 2021-01-06T11:00:00; New York time.",
)
@click.option("--until", type=explained(_time), metavar="TIME", help="The last time to include.")
@_filter("--class", "classes", _root, "An option class, such as SPX.", "CLASS")
@_filter("--check", "checks", check_named, "A check that `cleancross rules` lists.", "NAME")
@_filter("--outcome", "outcomes", _choice(Outcome), "The check's outcome.")
@_filter("--severity", "severities", _choice(Severity), "Only a failure has one.")
@_filter("--subject", "subjects", str, "A cross, order or futures trade id.", "ID")
@_filter("--subject-type", "subject_types", _choice(SubjectType), "What was judged.")
@_filter("--venue", "venues", str.upper, "A venue, such as CBOE.", "VENUE")
@_filter("--firm", "firms", str, "A firm on either side.", "FIRM")
@_filter("--series", "series", series_symbol, "A series in any leg.", "OSI")
@limit_option
@config_option
def command(
    store: str | None,
    output_format: str,
    since: int | None,
    until: int | None,
    limit: int,
    settings: Settings,
    **filters: Any,
) -> None:
    """Show the current findings in a store.

    A filter may be repeated, to match any of its values. It exits 0 whatever it finds.

    \b
    Examples:
      cleancross findings --outcome fail --firm ALFA
      cleancross findings --day 2021-01-06 --format csv > findings.csv
    """
    Rulebook.from_settings(settings)  # which may give a root another class
    filters["classes"] = list(map(class_of_root, filters["classes"]))
    wanted = FindingFilter(since=since or 0, until=until or FOREVER, **filters)
    if wanted.since > wanted.until:
        raise click.UsageError("--since is after --until")
    with open_store(store, settings, create=False) as opened:
        if output_format == "table":
            _print_overview(opened, wanted, limit)
        else:
            write_findings(finding_lines(opened, wanted), output_format)
        for note in blind_spots(opened):
            say(note, err=True, fg="yellow")


def _print_overview(store: Store, wanted: FindingFilter, limit: int) -> None:
    list_passes = bool(wanted.subjects) or "pass" in wanted.outcomes
    overview = Overview(finding_lines(store, wanted), limit, list_passes=list_passes)
    passes = order_passes(store, wanted)
    if not overview.outcomes and not passes:
        filtered = wanted.shared_sql or wanted.own_sql
        say("No finding matches." if filtered else f"The store {store.name} holds no findings.")
        return
    overview.print_subjects()
    overview.print_checks(passes or {})
    if passes is None:
        say("Only findings that match are counted, and no order that passed.", dim=True)
    else:
        say(overview.verdict(), bold=True)
