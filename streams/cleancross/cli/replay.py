"""`cleancross replay`"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click
import msgspec

from cleancross.cli.check import policy_options
from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import count_of, format_option, say, write_csv, write_lines
from cleancross.cli.subject_options import explained
from cleancross.errors import InputError, SettingsError
from cleancross.investigation.backtest import Backtest, Difference, backtest
from cleancross.investigation.cases import CaseSettings, Meaning
from cleancross.investigation.wording import day_and_time, parse_moment, words
from cleancross.model.findings import Finding
from cleancross.model.policy import Policy
from cleancross.model.series import class_of_root
from cleancross.model.times import EARLIEST, LATEST
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import open_store

_COLOURS = {"gained": "red", "lost": "green", "changed": "yellow"}
_CSV = (
    *("change", "alert_id", "subject", "subject_type", "class", "ts", "firms", "check"),
    *("before", "after", "reason_before", "reason_after", "disposition"),
)


_START, _END = explained(parse_moment), explained(partial(parse_moment, end=True))


@click.command()
@store_option
@click.option("--from", "since", type=_START, metavar="DAY|TIME", help="[default: the first day]")
@click.option("--to", "until", type=_END, metavar="DAY|TIME", help="Included.  [default: the last]")
@click.option("--class", "roots", multiple=True, metavar="CLASS")
@click.option(
    "--policy", "file", metavar="FILE", help="TOML with the [policy] or [rulebook] to try."
)
@format_option
@config_option
@policy_options
def command(
    store: str | None,
    since: int | None,
    until: int | None,
    roots: Sequence[str],
    file: str | None,
    output_format: str,
    settings: Settings,
    **flags: Any,
) -> None:
    """Judge archived events again under another policy: which alerts are gained, lost or changed?

    It says how many of those were closed as breaches, and how many as false alerts.
    The store is only read. Times are New York's unless they have an offset.

    \b
    Example:
      cleancross replay --from 2021-01-04 --to 2021-01-08 --futures-window-seconds 600
    """
    since, until = since or EARLIEST, until or LATEST
    if since > until:
        raise click.UsageError("--from is after --to")
    trial = _with_file(settings, file) if file else settings
    policy, rulebook = trial.section("policy", Policy, **flags), Rulebook.from_settings(trial)
    classes = list(map(explained(class_of_root), roots))  # only now are the rulebook's roots known
    case_settings = CaseSettings.load(settings)
    with open_store(store, settings, create=False) as opened:
        result = backtest(opened, since, until, policy, rulebook, classes)
    for day in sorted(result.expired):
        say(f"{day} is left out: the retention setting has dropped its quotes.", err=True)
    if not result.days:
        raise InputError("the store holds no cross, order or futures trade to replay in that span")
    if output_format == "jsonl":
        write_lines(map(msgspec.json.encode, result.differences))
    elif output_format == "csv":
        write_csv(_CSV, (row for difference in result.differences for row in _rows(difference)))
    else:
        _print_differences(result.differences)
    _print_summary(result, case_settings, err=output_format != "table")


def _with_file(settings: Settings, file: str) -> Settings:
    """Its keys go over those of the settings, variables included, as a flag's would."""
    given = Settings.load(file).tables
    if not given.keys() & {"policy", "rulebook"}:
        raise SettingsError(f"{file} has neither a [policy] nor a [rulebook] section")
    tables = {
        "policy": settings.section("policy", Policy).recorded | given.get("policy", {}),
        "rulebook": Rulebook.from_settings(settings).overrides | given.get("rulebook", {}),
    }
    return replace(Settings.load(file), tables=tables, environment={})


def _moves(difference: Difference) -> Iterator[tuple[str, Finding | None, Finding | None]]:
    before, after = ({f.check: f for f in side} for side in (difference.before, difference.after))
    return ((check, before.get(check), after.get(check)) for check in sorted(before | after))


def _outcome(finding: Finding | None) -> str:
    if finding is None:
        return "not listed"
    return f"fail ({finding.severity})" if finding.severity else finding.outcome


def _rows(d: Difference) -> Iterator[list[object]]:
    subject = [d.change, d.key, d.subject, d.subject_type, d.option_class, d.ts, ", ".join(d.firms)]
    for check, *sides in _moves(d):
        yield [
            *subject,
            check,
            *map(_outcome, sides),
            *(f and f.reason for f in sides),
            d.disposition,
        ]


def _print_differences(differences: Sequence[Difference]) -> None:
    for d in sorted(differences, key=lambda d: list(_COLOURS).index(d.change)):
        where = f"{d.option_class} {d.subject_type}, {day_and_time(d.ts)}"
        closed = f", closed as {words(d.disposition)}" if d.disposition else ""
        say(f"{d.change} {d.subject} ({where}){closed}", fg=_COLOURS[d.change], bold=True)
        for check, before, after in _moves(d):
            reason = next(finding.reason for finding in (after, before) if finding)
            say(f"{check}: {_outcome(before)} -> {_outcome(after)}: {reason}", indent=2)


def _against_decisions(result: Backtest, settings: CaseSettings) -> str:
    def share(meaning: Meaning, *nouns: str) -> str:
        names = settings.dispositions_meaning(meaning)
        dropped, closed = (sum(n[name] for name in names) for n in (result.dropped, result.closed))
        return f"{dropped:,} of {count_of(closed, *nouns)}"

    lost = share("breach", "confirmed breach", "confirmed breaches")
    spared = share("false_alert", "false alert")
    undecided = sum(
        d.change == "lost" and settings.meanings.get(d.disposition or "", "neither") == "neither"
        for d in result.differences
    )
    rest = f" Lost alerts that nobody has called either: {undecided:,}." * bool(undecided)
    return f"It would have lost {lost} and spared {spared}.{rest}"


def _print_summary(result: Backtest, settings: CaseSettings, *, err: bool) -> None:
    show, counts = partial(say, err=err), Counter(d.change for d in result.differences)
    moved = ", ".join(f"{counts[change]:,} {change}" for change in ("gained", "lost", "changed"))
    days = count_of(len(result.days), "day")
    show(f"Alerts over {days}: {moved}, {result.unchanged:,} unchanged.", bold=True)
    show(_against_decisions(result, settings))
    show(
        f"Undetermined findings: {result.undetermined_before:,} stored,"
        f" {result.undetermined_after:,} in this replay. The store was not changed."
    )
