"""The rulebook in words, for `cleancross rules` and docs/rules.md."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from importlib.resources import files
from string import Template
from textwrap import fill
from typing import Any, NamedTuple, TypeVar

from cleancross.model.prices import format_price
from cleancross.model.series import MONTH_LETTERS
from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.rules.check import Check
from cleancross.rules.rulebook import Rulebook
from cleancross.rules.tables import ClassRow, Hours, LastTrading, RelatedFuture, Row, TickRow

R = TypeVar("R", bound=Row)


def standing(check: Check[Any], rulebook: Rulebook) -> str:
    """The severity of a failure, unless the check is advisory or off."""
    if not rulebook.enabled(check.name):
        return "off"
    return "advisory" if check.advisory else check.severity


def as_markdown(rulebook: Rulebook, day: date | None = None) -> str:
    summary = [[f"[`{c.name}`](#{c.name})", c.judges, standing(c, rulebook)] for c in ALL_CHECKS]
    names = dict.fromkeys(check.name for check in ALL_CHECKS)
    template = Template(files("cleancross.rules").joinpath("manual.md").read_text("utf-8"))
    return template.substitute(
        version=rulebook.version,
        checked=rulebook.tables.checked,
        summary=_grid(["Check", "Judges", "Severity"], summary),
        checks="\n\n".join(
            "\n\n".join([f"### {name}", *(_section(c) for c in ALL_CHECKS if c.name == name)])
            for name in names
        ),
        tables="\n\n".join(
            f"### {table.title}\n\n{_grid(table.headings, table.rows)}"
            for table in dated_tables(rulebook, day)
        ),
    )


def _section(check: Check[Any]) -> str:
    passes_when = check.passes_when[0].lower() + check.passes_when[1:]
    blocks = [_wrapped(f"Judges {check.judges}. It passes when {passes_when}")]
    if check.caveats:
        caveats = (f"- **{source.title()}:** {text}" for source, text in check.caveats.items())
        blocks.append("\n".join(_wrapped(caveat, "  ") for caveat in caveats))
    if check.paragraphs:
        blocks.append(_grid(["For", "Paragraph"], list(check.paragraphs.items())))
    return "\n\n".join(blocks)


def _wrapped(text: str, indent: str = "") -> str:
    return fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)


def _grid(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in cells) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


class Table(NamedTuple):
    key: str  # its name in the settings
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def dated_tables(rulebook: Rulebook, day: date | None = None) -> list[Table]:
    """With a day, only the rows in force on it."""

    def table(
        key: str, title: str, headings: str, rows: Iterable[R], cells: Callable[[R], list[str]]
    ) -> Table:
        lines = [
            [*cells(row), row.dates, row.source, row.note]
            for row in rows
            if day is None or row.in_force(day)
        ]
        return Table(key, title, [*headings.split("|"), "Days", "Source", "Note"], lines)

    tables = rulebook.tables
    return [
        table(
            "crosses",
            "Crosses",
            "Kind|Venue|Classes|Channels|Sessions",
            tables.crosses,
            lambda row: [
                row.kind + " (not allowed)" * (not row.allowed),
                row.venue,
                _classes(row) + ", FLEX too" * row.flex,
                ", ".join(row.channels) + ", on forum days" * row.forum_days_only,
                ", ".join(row.sessions),
            ],
        ),
        table(
            "roots",
            "Roots of another root's class",
            "Root|Class",
            tables.roots,
            lambda row: [row.root, row.option_class],
        ),
        table(
            "last_trading",
            "Last trading times",
            "Roots|Trades until",
            tables.last_trading,
            lambda row: [", ".join(row.roots) or "any other", _last_trading(row)],
        ),
        table(
            "class_groups",
            "Classes that keep the same hours",
            "Group|Classes",
            tables.class_groups,
            lambda row: [row.group, _classes(row)],
        ),
        table(
            "hours",
            "Hours, New York time",
            "Classes|Session|Opens|Closes|On an early close",
            tables.hours,
            _hours,
        ),
        table(
            "futures",
            "Related futures",
            "Root|Class|Multiplier|Trades until|Reported",
            tables.futures,
            _future,
        ),
        table(
            "tracking",
            "Tracking: how near to a combo its futures should be",
            "Classes|Price|Month",
            tables.tracking,
            lambda row: [
                _classes(row),
                f"{row.tolerances:g} x the tolerance"
                + f", plus {row.per_year * 100:g}% a year" * bool(row.per_year),
                "any" if row.months_apart is None else f"within {row.months_apart}",
            ],
        ),
        table(
            "ticks",
            "Ticks",
            "Series|Under 3.00|From 3.00",
            tables.ticks,
            lambda row: [_series(row), format_price(row.below_3), format_price(row.from_3)],
        ),
        table(
            "penny",
            "Penny Program membership, where no listing gives it",
            "Classes|Member",
            tables.penny,
            lambda row: [_classes(row), "yes" if row.member else "no"],
        ),
        table(
            "net_ticks",
            "Net increments",
            "Classes|Net|Net of a box or roll",
            tables.net_ticks,
            lambda row: [_classes(row), format_price(row.net), format_price(row.box or row.net)],
        ),
        table(
            "ratios",
            "Ratios",
            "Classes|Widest",
            tables.ratios,
            lambda row: [_classes(row), f"1:{row.widest}"],
        ),
        table(
            "qcc_sizes",
            "QCC sizes",
            "Classes|Contracts|Minis",
            tables.qcc_sizes,
            lambda row: [_classes(row), f"{row.contracts:,}", f"{row.minis:,}"],
        ),
        *_own_days(rulebook, day),
    ]


def _own_days(rulebook: Rulebook, day: date | None) -> list[Table]:
    rows = sorted(
        [str(listed), key]
        for key in ("holidays", "early_closes", "full_days")
        for listed in getattr(rulebook.tables, key)
        if day in (None, listed)
    )
    return [Table("days", "Days in the settings", ["Day", "Listed in"], rows)] if rows else []


def _classes(row: ClassRow) -> str:
    return ", ".join(row.classes) or "any"


def _last_trading(row: LastTrading) -> str:
    if row.day == "unknown":
        return "unknown"
    day = "expiry day" if row.day == "expiry" else "the business day before expiry"
    words = f"{row.stops:%H:%M} on {day}" if row.stops else f"the end of {day}"
    if row.stops_early:
        words += f", {row.stops_early:%H:%M} on a half day"
    if row.unsure_until:
        words += f"; undetermined from then to {row.unsure_until:%H:%M} on expiry day"
    return words


def _hours(row: Hours) -> list[str]:
    classes = " in ".join(filter(None, (", ".join(row.classes), row.group))) or "any other"
    session = row.session + " (not held)" * (not row.held)
    early = "not held"
    if row.holidays:
        session, early = f"{session} on {', '.join(row.holidays)}", ""
    elif row.closes_early:
        early = f"{row.opens_early or row.opens:%H:%M} to {row.closes_early:%H:%M}"
        if row.unsure_from:
            early += f"; undetermined from {row.unsure_from:%H:%M}"
    return [classes, session, f"{row.opens:%H:%M}", f"{row.closes:%H:%M}", early]


def _future(row: RelatedFuture) -> list[str]:
    until = {
        "third_friday": "the third Friday",
        "vix_wednesday": "the Wednesday 30 days before the next month's third Friday",
        "month_end": "the end of its month",
        "unknown": "unknown",
    }[row.expires]
    reported = {
        "same_day": "on the trading day",
        "in_minutes": f"within {row.report_minutes} minutes",
        "unknown": "unknown",
    }[row.report]
    return [
        row.root + f", {row.root}01 to {row.root}53" * row.weeklies,
        row.option_class + " (not allowed)" * (not row.allowed),
        f"{row.multiplier:,}",
        (f"{row.stops:%H:%M} on {until}" if row.stops else until)
        + f", in months {row.months}" * (row.months != MONTH_LETTERS)
        + f", and never after {row.delisted}" * bool(row.delisted),
        reported,
    ]


def _series(row: TickRow) -> str:
    membership = {True: "in the Penny Program", False: "outside the Penny Program", None: ""}
    parts = [
        ", ".join(row.classes),
        "FLEX" * row.flex,
        f"root {', '.join(row.roots)}" if row.roots else "",
        f"on {', '.join(row.venues)}" if row.venues else "",
        membership[row.penny],
    ]
    return " ".join(filter(None, parts)) or "any other"
