"""`cleancross case`"""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any

import click

from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import count_of, format_option, print_table, say, write_csv, write_lines
from cleancross.cli.subject_options import Command, acting_as, actor_option, subject_options
from cleancross.investigation import cases, lookup, queue
from cleancross.investigation.story import case_lines
from cleancross.investigation.subject import CHECK_NAMES
from cleancross.investigation.users import LOCAL
from cleancross.investigation.wording import age, day_and_time, deed
from cleancross.model.findings import SEVERITY_RANK
from cleancross.model.times import format_time
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import open_store

BROKEN = 1
_EVERY_ROW = 2**62
_LISTED = (
    *("alert_id", "subject", "subject_type", "class", "venue", "ts", "severity", "checks"),
    *("firms", "status", "reopened", "assignee", "queued_at", "disposition"),
)
_PRECEDENTS = ("like_breaches", "like_false", "like_closed")


@click.group()
def command() -> None:
    """Work on cases, as in the console. ID is a subject's own id or its alert's.

    \b
    Examples:
      cleancross case list --firm ALFA
      cleancross case assign X1 --to analyst2
      cleancross case close X1 X2 --disposition data_error --reason "The feed was stuck"
      cleancross case verify
    """


def _action(name: str, summary: str, *options: Callable[[Command], Command]) -> None:
    def run(
        names: Sequence[str],
        store: str | None,
        settings: Settings,
        actor: str | None,
        note: str | None,
        assignee: str = "",
        disposition: str | None = None,
        **which: Any,
    ) -> None:
        user, via = acting_as(actor, settings)
        action = cases.Action(
            name=cases.ACTIONS[name],
            user=user,
            via=via,
            note=note or "",
            assignee=assignee,
            disposition=disposition or "",
        )
        case_settings = cases.CaseSettings.load(settings)
        with open_store(store, settings, create=False) as opened:
            # All are found first, so that one misspelt id changes nothing.
            refs = lookup.resolve_all(opened, names, user, **which)
            revisions = queue.revisions_of(opened, list(refs))
            entries = cases.act(opened, case_settings, action, revisions).entries
        for entry in entries:
            ref = refs[entry.alert_id]
            said = f"{ref.kind.title()} {ref.name}: {entry.actor} {deed(entry)}"
            say(f"{said} ({entry.hash[:12]})")
        if waiting := sum(entry.action == "pending" for entry in entries):
            closings = count_of(waiting, "closing")
            say(f"{closings} must wait for a different supervisor's `cleancross case approve`.")

    shared = (
        actor_option,
        store_option,
        subject_options,
        config_option,
    )
    for option in reversed(
        (click.argument("names", metavar="ID...", nargs=-1, required=True), *options, *shared)
    ):
        run = option(run)
    command.command(name, help=summary)(run)


def _text(summary: str, *, required: bool = False) -> Callable[[Command], Command]:
    return click.option("--reason", "--note", "note", required=required, help=summary)


_assignee = click.option("--to", "assignee", metavar="NAME", required=True, help="'' for nobody.")
_disposition = click.option(
    "--disposition",
    metavar="NAME",
    help="breach, no_breach, data_error, duplicate, or one from [cases].  [default: unspecified]",
)
_action("assign", "Give a case to someone.", _assignee, _text("Why."))
_action("note", "Add a note.", _text("The note.", required=True))
_action("investigate", "Mark a case as being investigated.", _text("Why."))
_action("escalate", "Escalate a case.", _text("Why."))
_action("close", "Close a case, with a reason.", _disposition, _text("Why.", required=True))
_action("approve", "Approve someone else's closing.", _text("Why."))
_action("reject", "Reject someone else's closing.", _text("Why.", required=True))
_action("reopen", "Set a case back to open.", _text("Why."))


@command.command("list")
@store_option
@format_option
@click.option("--queue", "tab", type=click.Choice(queue.QUEUES), help="[default: breaches]")
@click.option("--status", type=click.Choice(queue.STATUS_CHOICES), help="[default: unresolved]")
@click.option("--day", metavar="DAY", help="A trading day.")
@click.option("--from", "from", metavar="DAY|TIME", help="New York time, unless it has an offset.")
@click.option("--to", metavar="DAY|TIME")
@click.option("--class", "class", metavar="CLASS")
@click.option("--firm", metavar="FIRM")
@click.option("--check", type=click.Choice(CHECK_NAMES), metavar="NAME")
@click.option("--severity", type=click.Choice(SEVERITY_RANK))
@click.option("--assignee", metavar="NAME")
@click.option("--disposition", metavar="NAME", help="It makes the default status `any`.")
@click.option("--cause", metavar="ID", help="From the console's queue, grouped by cause.")
@click.option(
    "--order",
    type=click.Choice(queue.ORDERS),
    help="likelihood is the share of like alerts that were breaches.  [default: severity]",
)
@config_option
def list_cases(store: str | None, output_format: str, settings: Settings, **given: str) -> None:
    """List the queue, the most severe first."""
    Rulebook.from_settings(settings)  # its roots decide which class --class means
    filters = queue.Filters.parse({name: value for name, value in given.items() if value}, LOCAL)
    case_settings = cases.CaseSettings.load(settings)
    with open_store(store, settings, create=False) as opened:
        rows = queue.rows_of(opened, case_settings, filters, _EVERY_ROW)
    counts = _PRECEDENTS if filters.order == "likelihood" else ()
    if output_format == "table":
        _print_queue(rows, counts)
        return
    names = (*_LISTED, *counts)
    for row in rows:
        row |= {name: format_time(row[name]) for name in ("ts", "queued_at")}
    if output_format == "jsonl":
        write_lines(json.dumps({name: row[name] for name in names}).encode() for row in rows)
    else:
        write_csv(names, ([_joined(row[name]) for name in names] for row in rows))


def _joined(value: object) -> object:
    return ", ".join(value) if isinstance(value, list) else value


def _print_queue(rows: list[queue.Row], counts: Sequence[str]) -> None:
    names = ["alert_id", "subject", "ts", "severity", "checks", "firms", "status", "assignee"]
    names += ["age", *["disposition"] * any(row["disposition"] for row in rows), *counts]
    now = time.time_ns()
    shown = [r | {"ts": day_and_time(r["ts"]), "age": age(now - r["queued_at"])} for r in rows]
    if shown:
        print_table(names, ([_joined(row[name]) for name in names] for row in shown))
    say(count_of(len(rows), "case"))


@command.command()
@click.argument("name", metavar="ID")
@store_option
@click.option("--format", "output_format", type=click.Choice(["table", "jsonl"]), default="table")
@subject_options
@config_option
def history(
    name: str, store: str | None, output_format: str, settings: Settings, **which: Any
) -> None:
    """Show who did what to a case, when and why."""
    with open_store(store, settings, create=False) as opened:
        case = cases.case_of(opened, lookup.resolve(opened, name, **which).key)
    if output_format == "jsonl":
        write_lines(json.dumps(entry.as_json()).encode() for entry in case.history)
        return
    for tone, text in case_lines(case):
        say(text, indent=2 * (tone != "heading"))


@command.command()
@store_option
@click.option(
    "--anchor",
    "anchors",
    metavar="HASH",
    multiple=True,
    help="A head from an earlier run, report or bundle, which must still be in the history.",
)
@config_option
def verify(store: str | None, anchors: Sequence[str], settings: Settings) -> None:
    """Verify the hash chain of all cases. Exits 1 if it is broken."""
    with open_store(store, settings, create=False) as opened:
        result = cases.verify(opened, [anchor.strip().lower() for anchor in anchors])
    for problem in result.problems:
        say(problem, fg="red")
    if result.problems:
        say(f"The history does not verify: {count_of(len(result.problems), 'problem')}.", bold=True)
        raise click.exceptions.Exit(BROKEN)
    say(f"The history verifies: {count_of(result.entries, 'entry', 'entries')}.")
    for head in result.heads:
        say(f"head {head}")
