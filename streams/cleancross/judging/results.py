"""The final findings of a run over files or the archive, held on disk when they are many."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import Self

import msgspec

from cleancross.model.changes import Changes
from cleancross.model.findings import Finding, Outcome, PassCount
from cleancross.model.records import Reject, Tally
from cleancross.model.times import FOREVER, parse_time, trading_day

_to_json = msgspec.json.Encoder().encode
_finding_of = msgspec.json.Decoder(Finding).decode
_reject_of = msgspec.msgpack.Decoder(Reject).decode

_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA page_size = 32768;
PRAGMA cache_size = -16000;
CREATE TABLE findings (key, name, ts, kind, outcome, body, UNIQUE (key, name));
CREATE TABLE rejects (body);
"""


class Results:
    """Findings are in order of time, subject key and check."""

    def __init__(self) -> None:
        # An empty name is SQLite's private temporary file, which stays in memory while small.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self.tally = Tally()
        self.tallies: dict[str, Tally] = {}
        self._passes: Counter[tuple[str, str, str]] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def record(self, changes: Changes) -> None:
        for withdrawn, findings in groupby(changes.findings, lambda finding: finding.withdrawn):
            if withdrawn:
                names = [(finding.key, finding.check) for finding in findings]
                self._database.executemany("DELETE FROM findings WHERE key = ? AND name = ?", names)
            else:
                self._database.executemany(
                    "REPLACE INTO findings VALUES (?, ?, ?, ?, ?, ?)", _rows(findings)
                )
        rejects = ((msgspec.msgpack.encode(reject),) for reject in changes.rejects)
        self._database.executemany("INSERT INTO rejects VALUES (?)", rejects)
        for source, tally in changes.tallies.items():
            self.tallies.setdefault(source, Tally()).add(tally)
            self.tally.add(tally)
        for passed in changes.passes:
            self._passes[passed.trading_day, passed.option_class, passed.check] += passed.count

    def keep_only(self, since: int = 0, until: int = FOREVER, *, orders: bool = True) -> None:
        self._database.execute(
            "DELETE FROM findings WHERE ts < ? OR ts > ? OR (kind = 'order' AND NOT ?)",
            (since, until, orders),
        )

    def json_lines(self) -> Iterator[bytes]:
        """Each finding as JSON, without the cost of decoding it."""
        # Without it, SQLite would copy every body to sort them.
        self._database.execute("CREATE INDEX IF NOT EXISTS in_order ON findings (ts, key, name)")
        rows = self._database.execute("SELECT body FROM findings ORDER BY ts, key, name")
        return (body for (body,) in rows)

    def findings(self) -> Iterator[Finding]:
        return map(_finding_of, self.json_lines())

    def subjects(self) -> Iterator[tuple[Finding, ...]]:
        return (tuple(group) for _, group in groupby(self.findings(), lambda finding: finding.key))

    def of_subject(self, key: str) -> tuple[Finding, ...]:
        rows = self._database.execute(
            "SELECT body FROM findings WHERE key = ? ORDER BY name", [key]
        )
        return tuple(_finding_of(body) for (body,) in rows)

    def rejects(self) -> Iterator[Reject]:
        rows = self._database.execute("SELECT body FROM rejects ORDER BY rowid")
        return (_reject_of(body) for (body,) in rows)

    @property
    def passes(self) -> list[PassCount]:
        return [PassCount(*key, count) for key, count in sorted(self._passes.items()) if count]

    @property
    def last_day(self) -> date | None:
        """The latest trading day on which anything was judged."""
        (ts,) = self._database.execute("SELECT max(ts) FROM findings").fetchone()
        days = [date.fromisoformat(day) for day, _, _ in self._passes]
        return max([*days, trading_day(ts)] if ts else days, default=None)

    @cached_property
    def outcomes(self) -> Counter[tuple[str, Outcome]]:
        """Listed findings by check and outcome."""
        rows = self._database.execute("SELECT name, outcome, count(*) FROM findings GROUP BY 1, 2")
        return Counter({(check, outcome): count for check, outcome, count in rows})


def _rows(findings: Iterator[Finding]) -> Iterator[tuple[object, ...]]:
    for text, group in groupby(findings, lambda finding: finding.ts):
        ts = parse_time(text)
        for f in group:
            yield f.key, f.check, ts, f.subject_type, f.outcome, _to_json(f)
