"""The dated tables as rows of text."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import NamedTuple, TypeVar

from cleancross.model.prices import format_price
from cleancross.rules.rulebook import Rulebook
from cleancross.rules.tables import ClassRow, Row, TickRow

R = TypeVar("R", bound=Row)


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
            "hours",
            "Hours, New York time",
            "Session|Opens|Closes|On an early close",
            tables.hours,
            lambda row: [
                row.session,
                f"{row.opens:%H:%M}",
                f"{row.closes:%H:%M}",
                "not held" if row.closes_early is None else f"{row.closes_early:%H:%M}",
            ],
        ),
        table(
            "futures",
            "Related futures",
            "Root|Class|Multiplier",
            tables.futures,
            lambda row: [
                row.root + f", {row.root}01 to {row.root}53" * row.weeklies,
                row.option_class + " (not allowed)" * (not row.allowed),
                f"{row.multiplier:,}",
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
            "Classes|Net|Net of a box",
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


def _series(row: TickRow) -> str:
    membership = {True: "in the Penny Program", False: "outside the Penny Program", None: ""}
    parts = [
        ", ".join(row.classes),
        f"root {', '.join(row.roots)}" if row.roots else "",
        f"on {', '.join(row.venues)}" if row.venues else "",
        membership[row.penny],
    ]
    return " ".join(filter(None, parts)) or "any other"
