"""Finding crosses, futures and orders by id, firm or series, whether or not they have an alert."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from cleancross.investigation.lookup import Judged, Ref
from cleancross.investigation.queue import PAGE
from cleancross.investigation.users import User, names_any
from cleancross.model.parsing import restore_event
from cleancross.model.series import series_symbol
from cleancross.store import Store, raw_bytes

KINDS = {"trades": "Crosses and futures", "orders": "Orders"}

_EXACT = "id IN %(spellings)s OR link_id IN %(spellings)s OR hasAny(series, %(spellings)s)"
_PARTIAL = """arrayExists(text -> positionCaseInsensitiveUTF8(text, %(sought)s) > 0,
    arrayConcat([id, link_id], firms, series))"""


@dataclass(frozen=True)
class Hit:
    ref: Ref
    event: Judged
    firms: list[str]
    outcomes: dict[str, list[str]]  # check names, by outcome or `advisory`


@dataclass(frozen=True)
class Hits:
    kind: str
    hits: list[Hit]
    more: bool


def search(
    store: Store, user: User, sought: str, kind: str | None, day: date | None, page: int
) -> Hits:
    """Without a kind: trades, or orders if no trade fits. Orders are too many to match in part."""
    spellings = [sought, sought.upper()]
    with suppress(ValueError):
        spellings.append(series_symbol(sought))
    exact = f"{_EXACT} OR {names_any([sought])}"
    for tried, condition in (("trades", exact), ("orders", exact), ("trades", _PARTIAL)):
        if kind not in (None, tried):
            continue
        source = f"""FROM events WHERE type IN %(types)s AND ({condition}) AND {user.sees_sql}
            {"AND trading_day = %(day)s" if day else ""}"""
        given = {"sought": sought, "spellings": spellings, "day": day}
        given["types"] = ["order"] if tried == "orders" else ["cross", "futures"]
        if store.query(f"SELECT 1 {source} LIMIT 1", **given):
            rows = store.query(
                f"""SELECT min(trading_day) AS first_day, class, type, venue, id,
                    argMax((body, firms), (revision, ts, arrival)) AS latest
                {source} GROUP BY class, type, venue, id, if(gtc, toDate(0), trading_day)
                ORDER BY max(ts) DESC, id LIMIT %(most)s OFFSET %(skipped)s""",
                **given,
                most=PAGE + 1,
                skipped=(page - 1) * PAGE,
            )
            found = {Ref(*list(row.values())[:5]): row["latest"] for row in rows[:PAGE]}
            return Hits(tried, _with_outcomes(store, user, found), len(rows) > PAGE)
    return Hits(kind or "trades", [], more=False)


def _with_outcomes(store: Store, user: User, found: dict[Ref, tuple[str, list[str]]]) -> list[Hit]:
    outcomes: dict[str, dict[str, list[str]]] = {ref.key: {} for ref in found}
    for row in store.query(
        f"""SELECT key, check, if(outcome = 'fail' AND advisory, 'advisory', outcome) AS result
        FROM current_findings WHERE trading_day IN %(days)s AND key IN %(keys)s AND {user.sees_sql}
        ORDER BY check""",
        days=[ref.day for ref in found],
        keys=list(outcomes),
    ):
        outcomes[row["key"]].setdefault(row["result"], []).append(row["check"])
    hits = []
    for ref, (body, firms) in found.items():
        event = restore_event(raw_bytes(body))
        assert isinstance(event, Judged)
        hits.append(Hit(ref, event, firms, outcomes[ref.key]))
    return hits
