"""The rejected records of a store."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cleancross.model.records import Reject
from cleancross.store.event_rows import place_of
from cleancross.store.sql import literal, raw_bytes
from cleancross.store.store import Store

_ROWS_A_PAGE = 20_000
_BYTES_A_PAGE = 64 * 2**20
_ORDER = "source, partition, position, row, reject_id"


class StoredReject(NamedTuple):
    reject_id: str
    reject: Reject
    stored_at: int
    resent: bool


@dataclass(frozen=True)
class RejectFilter:
    sources: Sequence[str] = ()
    reason: str = ""
    with_resent: bool = False

    @property
    def sql(self) -> str:
        conditions = ["1" if self.with_resent else "NOT resent"]
        if self.sources:
            conditions.append(f"source IN {literal(list(self.sources))}")
        if self.reason:
            conditions.append(f"positionCaseInsensitiveUTF8(reason, {literal(self.reason)}) > 0")
        return " AND ".join(conditions)


def count_by_source(store: Store, wanted: RejectFilter) -> dict[str, int]:
    rows = store.query(
        f"SELECT source, count() AS n FROM current_rejects WHERE {wanted.sql} "
        "GROUP BY source ORDER BY source"
    )
    return {row["source"]: row["n"] for row in rows}


def stored_rejects(store: Store, wanted: RejectFilter) -> Iterator[StoredReject]:
    """By place. They are fetched in pages of bounded size, since one may be megabytes long."""
    listed = store.query_columns(
        f"SELECT reject_id, length(raw) AS size FROM current_rejects WHERE {wanted.sql} "
        f"ORDER BY {_ORDER}"
    )
    page: list[str] = []
    size = 0
    for reject_id, length in zip(*listed.values(), strict=True):
        page.append(reject_id)
        size += length
        if len(page) == _ROWS_A_PAGE or size >= _BYTES_A_PAGE:
            yield from _fetch(store, page)
            page, size = [], 0
    yield from _fetch(store, page)


def _fetch(store: Store, ids: list[str]) -> Iterator[StoredReject]:
    sql = f"SELECT * FROM current_rejects WHERE reject_id IN %(ids)s ORDER BY {_ORDER}"
    for row in store.query(sql, ids=ids) if ids else ():
        reject = Reject(place_of(row), row["reason"], raw_bytes(row["raw"]))
        yield StoredReject(row["reject_id"], reject, row["stored_at"], bool(row["resent"]))


def were_resent(store: Store, ids: Collection[str]) -> dict[str, bool]:
    """For each of these ids that the store knows."""
    sql = "SELECT reject_id, resent FROM current_rejects WHERE reject_id IN %(ids)s"
    return {row["reject_id"]: bool(row["resent"]) for row in store.query(sql, ids=list(ids))}


def mark_resent(store: Store, ids: Sequence[str]) -> None:
    store.insert("resent_rejects", {"reject_id": ids, "resent_at": [time.time_ns()] * len(ids)})
