"""The current findings of a store, filtered."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from cleancross.model.times import FOREVER
from cleancross.store.archive.reader import span
from cleancross.store.sql import literal, raw_bytes
from cleancross.store.store import Store

_A_PAGE = 20_000


@dataclass(frozen=True, kw_only=True)
class FindingFilter:
    """A finding must match one value of every field that has any."""

    since: int = 0
    until: int = FOREVER
    days: Sequence[date] = ()
    classes: Sequence[str] = ()
    checks: Sequence[str] = ()
    outcomes: Sequence[str] = ()
    severities: Sequence[str] = ()
    subjects: Sequence[str] = ()
    subject_types: Sequence[str] = ()
    venues: Sequence[str] = ()
    firms: Sequence[str] = ()
    series: Sequence[str] = ()

    @property
    def shared_sql(self) -> list[str]:
        """The conditions that counted passes can meet too."""
        return _among({"trading_day": self.days, "class": self.classes, "check": self.checks})

    @property
    def own_sql(self) -> list[str]:
        columns = {
            "outcome": self.outcomes,
            "severity": self.severities,
            "subject": self.subjects,
            "subject_type": self.subject_types,
            "venue": self.venues,
        }
        conditions = [_names_a_firm(self.firms)] if self.firms else []
        if self.series:
            conditions.append(f"hasAny(series, {literal(list(self.series))})")
        timed = (self.since, self.until) != (0, FOREVER)
        return _among(columns) + conditions + [span(self.since, self.until)] * timed


def _names_a_firm(firms: Iterable[str]) -> str:
    """SQL for rows whose `firms` include one of these, in any letter case."""
    return f"hasAny(arrayMap(upperUTF8, firms), arrayMap(upperUTF8, {literal(['', *firms])}))"


def _among(columns: Mapping[str, Sequence[object]]) -> list[str]:
    return [f"{name} IN {literal(list(values))}" for name, values in columns.items() if values]


def finding_lines(store: Store, wanted: FindingFilter) -> Iterator[bytes]:
    """Each as JSON, in the order that `check` prints them: by time, subject key and check."""
    source = (
        f"FROM current_findings WHERE {' AND '.join(['1', *wanted.shared_sql, *wanted.own_sql])}"
    )
    cuts = store.column(
        f"SELECT DISTINCT ts FROM (SELECT ts, row_number() OVER (ORDER BY ts) AS n {source}) "
        f"WHERE n % {_A_PAGE} = 0 ORDER BY ts"
    )
    for after, last in pairwise([-1, *cuts, FOREVER]):
        page = f"SELECT body {source} AND {span(after + 1, last)} ORDER BY ts, key, check"
        yield from map(raw_bytes, store.column(page))


def order_passes(store: Store, wanted: FindingFilter) -> dict[str, int] | None:
    """By check. None if the filter asks what a count by day, class and check cannot tell."""
    if wanted.own_sql:
        return None
    rows = store.query(
        "SELECT check, sum(count) AS passes FROM current_order_passes "
        f"WHERE {' AND '.join(['1', *wanted.shared_sql])} GROUP BY check"
    )
    return {row["check"]: row["passes"] for row in rows}


def blind_spots(store: Store) -> list[str]:
    """Reasons why the store's findings may be incomplete, as sentences."""
    notes = []
    if names := store.column("SELECT source FROM current_loads WHERE NOT finished ORDER BY source"):
        more = f" and {len(names) - 1:,} more" * (len(names) > 1)
        notes.append(f"The load of {names[0]}{more} did not finish: run `cleancross check` again.")
    (rejects,) = store.column("SELECT count() FROM current_rejects WHERE NOT resent")
    if rejects:
        notes.append(
            f"Rejected records that were never judged: {rejects:,}. See `cleancross rejects`."
        )
    raised = "SELECT reason FROM current_health_alerts WHERE status = 'raised' ORDER BY raised_at"
    if reasons := store.column(raised):
        notes.append(f"Open health alerts: {len(reasons):,}. The oldest: {reasons[0]}")
    return notes
