"""Findings as JSON Lines, as CSV, and for reading."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby

import click
import msgspec

from cleancross.cli.output import count_of, print_table, say, write_csv, write_lines
from cleancross.model.findings import Finding, Outcome

CSV_COLUMNS = (
    *("subject", "subject_type", "check", "outcome", "rule", "reason", "severity", "advisory"),
    *("marginal", "ts", "trading_day", "class", "venue", "firms", "series", "decision"),
    *("decision_reason", "decision_prices", "key", "rulebook", "policy", "evidence"),
)
SUBJECTS_SHOWN = 50

limit_option = click.option(
    "--limit",
    type=click.IntRange(0),
    default=SUBJECTS_SHOWN,
    show_default=True,
    metavar="N",
    help="Subjects under each heading of the table; 0 for all. jsonl and csv are never cut.",
)

_finding_of = msgspec.json.Decoder(Finding).decode
_COLOURS = {"high": "red", "medium": "yellow", "low": "cyan"}
_BREACHES, _ADVISORY = "Breaches", "Advisory patterns (not breaches)"
_UNDETERMINED, _PROPOSED = "Undetermined for want of data (not passes)", "Proposed crosses"
_PASSES = "Passes"


def write_findings(json_lines: Iterable[bytes], output_format: str) -> None:
    if output_format == "jsonl":
        write_lines(json_lines)
    else:
        write_csv(CSV_COLUMNS, map(_csv_row, json_lines))


def _csv_row(line: bytes) -> list[object]:
    fields = msgspec.json.decode(line)
    answer = fields.get("answer") or {}
    fields |= {
        "firms": ", ".join(fields["firms"]),
        "series": ", ".join(fields["series"]),
        "decision": answer.get("decision"),
        "decision_reason": answer.get("reason"),
        "decision_prices": ", ".join(answer.get("prices") or ()),
    }
    for name in ("advisory", "marginal", "policy", "evidence"):
        fields[name] = msgspec.json.encode(fields[name]).decode()
    return [fields[name] for name in CSV_COLUMNS]


@dataclass
class _Section:
    subjects: int = 0
    shown: list[list[Finding]] = field(default_factory=list)


class Overview:
    """Findings, a subject's together, sorted under headings and counted."""

    def __init__(self, json_lines: Iterable[bytes], limit: int, *, list_passes: bool = False):
        headings = (_BREACHES, _ADVISORY, _UNDETERMINED, _PROPOSED, *[_PASSES] * list_passes)
        self._sections = {heading: _Section() for heading in headings}
        self.outcomes: Counter[tuple[str, Outcome]] = Counter()
        self._advisory_checks: set[str] = set()
        for _, findings in groupby(map(_finding_of, json_lines), lambda finding: finding.key):
            by_heading: dict[str, list[Finding]] = {}
            for finding in findings:
                self.outcomes[finding.check, finding.outcome] += 1
                if finding.advisory:
                    self._advisory_checks.add(finding.check)
                by_heading.setdefault(_heading(finding), []).append(finding)
            for heading in by_heading.keys() & self._sections.keys():
                section = self._sections[heading]
                section.subjects += 1
                if not limit or section.subjects <= limit:
                    section.shown.append(by_heading[heading])

    def print_subjects(self) -> None:
        for heading, section in self._sections.items():
            if not section.subjects:
                continue
            say(f"{heading}: {section.subjects:,}", bold=True, underline=True)
            for findings in section.shown:
                _print_subject(findings, list_passes=_PASSES in self._sections)
            if hidden := section.subjects - len(section.shown):
                say(f"... and {hidden:,} more. --limit 0 shows all.", indent=2, dim=True)
            say()

    def print_checks(self, order_passes: Mapping[str, int]) -> None:
        checks = sorted({check for check, _ in self.outcomes} | set(order_passes))
        rows = [
            (
                f"{check} (advisory)" if check in self._advisory_checks else check,
                self.outcomes[check, "pass"] + order_passes.get(check, 0),
                self.outcomes[check, "fail"],
                self.outcomes[check, "undetermined"],
            )
            for check in checks
        ]
        if rows:
            print_table(("Check", "Pass", "Fail", "Undetermined"), rows)
            say()

    def verdict(self) -> str:
        breaches, advisory, undetermined, proposed = (
            self._sections[heading].subjects
            for heading in (_BREACHES, _ADVISORY, _UNDETERMINED, _PROPOSED)
        )
        parts = [f"{count_of(breaches, 'subject')} in breach" if breaches else "No breach found"]
        parts += [f"{advisory:,} with an advisory pattern"] * bool(advisory)
        parts += [f"{undetermined:,} not fully judged for want of data"] * bool(undetermined)
        parts += [count_of(proposed, "proposal") + " answered"] * bool(proposed)
        return "; ".join(parts) + "."


def _heading(finding: Finding) -> str:
    if finding.answer:
        return _PROPOSED
    if finding.outcome == "fail":
        return _ADVISORY if finding.advisory else _BREACHES
    return _PASSES if finding.outcome == "pass" else _UNDETERMINED


def _print_subject(findings: list[Finding], *, list_passes: bool) -> None:
    first = findings[0]
    when = f"{first.ts[:10]} {first.ts[11:23]} ET"
    about = (first.subject_type, first.venue, first.option_class, when, ", ".join(first.firms))
    say(f"{first.subject}  {'  '.join(filter(None, about))}", indent=2, bold=True)
    if answer := first.answer:
        colour = "green" if answer.decision == "execute" else "red"
        say(f"{answer.decision.upper()}: {answer.reason}", indent=4, fg=colour)
        if answer.prices:
            say(f"The nearest leg prices that would pass: {', '.join(answer.prices)}", indent=4)
    for finding in findings:
        if finding.outcome != "pass" or list_passes:
            grade: str = finding.severity or finding.outcome
            grade += ", marginal" * finding.marginal
            rule = f" [{finding.rule}]" if finding.rule else ""
            line = f"{finding.check} ({grade}): {finding.reason}{rule}"
            say(line, indent=4, fg=_COLOURS.get(finding.severity or ""))
