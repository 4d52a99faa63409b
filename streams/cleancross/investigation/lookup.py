"""From an id to a subject, and to the records that the archive holds of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

from cleancross.engine.order_file import lasts_until
from cleancross.engine.trades import trade_id
from cleancross.errors import CleancrossError
from cleancross.investigation.users import LOCAL, User
from cleancross.model.events import Cross, Futures, Order, firms_of
from cleancross.model.findings import SubjectType, subject_key
from cleancross.model.records import Record
from cleancross.model.times import trading_day
from cleancross.store import Store
from cleancross.store.event_rows import RECORD_COLUMNS, record_of

Judged = Cross | Order | Futures

KEY = re.compile(r"[0-9a-f]{20}")


class NotFound(CleancrossError):
    """The store holds no such subject that the user may see."""


class Ambiguous(NotFound):
    """The id fits several subjects."""


@dataclass(frozen=True, order=True)
class Ref:
    """All that it takes to name a subject, since ids repeat across venues and days."""

    day: date
    option_class: str
    kind: SubjectType
    venue: str
    name: str

    @classmethod
    def of_row(cls, row: dict[str, Any]) -> Self:
        names = ("trading_day", "class", "subject_type", "venue", "subject")
        return cls(*(row[name] for name in names))

    def of_neighbour(self, trade: Cross | Futures) -> "Ref":
        """Another trade of the same class and day."""
        venue, name = trade_id(trade)
        return Ref(self.day, self.option_class, trade.type, venue, name)

    @property
    def key(self) -> str:
        return subject_key(self.kind, self.option_class, self.venue, self.day, self.name)

    def __str__(self) -> str:
        venue = f" on {self.venue}" if self.venue else ""
        return f"{self.kind} {self.name} in {self.option_class}{venue}, {self.day}"


def ref_of_key(store: Store, key: str, user: User = LOCAL) -> Ref:
    return refs_of_keys(store, [key], user)[key]


def refs_of_keys(store: Store, keys: Sequence[str], user: User) -> dict[str, Ref]:
    """Another firm's subject is refused in the same words as one that does not exist."""
    rows = store.query(
        f"""SELECT * FROM (
            SELECT key, trading_day, class, subject_type, venue, subject, firms FROM findings
            WHERE key IN %(keys)s ORDER BY version DESC LIMIT 1 BY key
        ) WHERE {user.sees_sql}""",
        keys=keys,
    )
    refs = {row["key"]: Ref.of_row(row) for row in rows}
    for key in keys:
        if key not in refs:
            raise NotFound(f"the store holds no alert or finding with the id {key[:40]!r}")
    return {key: refs[key] for key in keys}


def resolve_all(store: Store, names: Sequence[str], user: User, **which: Any) -> dict[str, Ref]:
    """Subjects that have a case, by key. Alert ids are looked up together, for they may be many."""
    keys = set(
        store.column(
            "SELECT DISTINCT key FROM findings WHERE key IN %(keys)s",
            keys=list(filter(KEY.fullmatch, names)),
        )
    )
    refs = {name: resolve(store, name, user=user, **which) for name in names if name not in keys}
    judged = store.column(
        "SELECT DISTINCT key FROM findings WHERE key IN %(keys)s",
        keys=[ref.key for ref in refs.values()],
    )
    for ref in refs.values():
        if ref.key not in judged:
            raise NotFound(f"{ref} has no findings, so it has no case")
    return refs_of_keys(store, [name if name in keys else refs[name].key for name in names], user)


def resolve(
    store: Store,
    name: str,
    day: date | None = None,
    venue: str | None = None,
    kind: str | None = None,
    user: User = LOCAL,
) -> Ref:
    """The one subject that has this alert id, or this id of its own."""
    rows = store.query(
        f"""SELECT DISTINCT trading_day, class, type AS subject_type, venue, id AS subject
        FROM events
        WHERE id = %(name)s AND type IN ('cross', 'order', 'futures') AND {user.sees_sql}""",
        name=name,
    )
    if not rows and KEY.fullmatch(name):
        return ref_of_key(store, name, user)
    refs = sorted(
        {
            first_day(store, ref)
            for ref in map(Ref.of_row, rows)
            if day in (None, ref.day)
            and kind in (None, ref.kind)
            and (venue is None or venue.upper() == ref.venue)
        }
    )
    if not refs:
        narrowed = " that fits --day, --venue and --type" if rows else ""
        raise NotFound(
            f"the store holds no cross, order, futures trade or alert {name!r}{narrowed}"
        )
    if len(refs) > 1:
        listed = "; ".join(map(str, refs[-10:]))
        raise Ambiguous(
            f"{name!r} names {len(refs)} subjects. Choose with --day, --venue or --type, or give"
            f" the alert's id: {listed}"
        )
    return refs[0]


def first_day(store: Store, ref: Ref, user: User = LOCAL) -> Ref:
    """An order that rests overnight is the subject of the day on which it began."""
    records = records_of(store, ref) if ref.kind == "order" else []
    entry = standing(records)
    day = trading_day(entry.ts) if entry and user.sees(firms_of(entry)) else ref.day
    return Ref(day, ref.option_class, ref.kind, ref.venue, ref.name)


def records_of(store: Store, ref: Ref) -> list[Record]:
    """Every revision of a trade, or every event in an order's life, in time order."""
    rows = store.query(
        f"""SELECT {RECORD_COLUMNS} FROM events
        WHERE class = %(option_class)s AND type = %(kind)s AND venue = %(venue)s AND id = %(name)s
            AND (type = 'order' OR trading_day = %(day)s)
        ORDER BY ts, arrival LIMIT 1 BY digest""",
        **vars(ref),
    )
    records = list(map(record_of, rows))
    return _life_on(ref.day, records) if ref.kind == "order" else records


def _life_on(day: date, records: Sequence[Record]) -> list[Record]:
    lives: list[list[Record]] = []
    last = None
    for record in records:
        if not (isinstance(last, Order) and lasts_until(last, record.event.ts)):
            lives.append([])
        lives[-1].append(record)
        last = record.event
    return next((life for life in lives if any(trading_day(r.event.ts) == day for r in life)), [])


def standing(records: Sequence[Record]) -> Judged | None:
    """A trade's highest revision (the first read, if several share it), or an order's entry."""
    events = [r.event for r in records if isinstance(r.event, Judged)]
    return max(events, key=lambda event: getattr(event, "revision", 0), default=None)
