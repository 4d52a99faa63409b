"""Events other than quotes to rows of `events` and `feed_activity`, and back."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Any

from cleancross.model.events import Book, Nbbo, SparseEvent, topic_of
from cleancross.model.parsing import restore_event
from cleancross.model.records import Batch, Place, Record
from cleancross.model.times import SECOND, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store.sql import raw_bytes

Row = dict[str, Any]

RECORD_COLUMNS = "body, raw, source, partition, position, row"

_BLANK = {
    "kind": "",
    "venue": "",
    "id": "",
    "link_id": "",
    "revision": 0,
    "status": "",
    "firms": (),
    "series": (),
    "gtc": False,
    "post_only": False,
}


def rows_of(
    batches: Sequence[tuple[Batch, int]], rulebook: Rulebook, now: int
) -> tuple[list[Row], list[Row]]:
    """The events and their activity. Records take a batch's first numbers, and quotes the rest."""
    events: list[Row] = []
    activity: dict[tuple[object, ...], Row] = {}
    for batch, first in batches:
        for arrival, record in enumerate(batch.records, first):
            row = _event_row(record, arrival, rulebook)
            events.append(row)
            ts, feed = record.event.ts, topic_of(record.event)
            key = (first, row["class"], feed, row["type"], row["venue"], ts // SECOND)
            second = activity.get(key)
            if second is None:
                shared = {n: row[n] for n in ("trading_day", "class", "type", "venue", "arrival")}
                times = {"first_ts": ts, "last_ts": ts, "stored_at": now}
                activity[key] = {**shared, **times, "feed": feed, "count": 1}
            else:
                second["first_ts"] = min(second["first_ts"], ts)
                second["last_ts"] = max(second["last_ts"], ts)
                second["count"] += 1
    return events, list(activity.values())


def _event_row(record: Record, arrival: int, rulebook: Rulebook) -> Row:
    event = record.event
    return {
        "trading_day": trading_day(event.ts),
        "class": rulebook.class_of(event),
        "ts": event.ts,
        "arrival": arrival,
        "type": event.type,
        **_BLANK,
        **_searchable(event),
        "digest": int.from_bytes(blake2b(event.to_json(), digest_size=8).digest()),
        "body": record.body,
        "raw": record.raw or b"",
        **place_columns(record.place),
    }


def _searchable(event: SparseEvent) -> Row:
    if event.type == "order":
        return {
            "venue": event.venue,
            "id": event.order_id,
            "status": event.status,
            "firms": _named(event.firm),
            "series": event.all_series,
            "gtc": event.time_in_force == "gtc",
            "post_only": event.post_only,
        }
    if event.type == "heartbeat":
        return {"kind": event.feed, "venue": event.venue or ""}
    if event.type == "position_list":
        return {"firms": _named(event.firm, event.submitted_by)}
    if event.type == "listing":
        return {}
    trade = {"link_id": event.link_id or "", "revision": event.revision, "status": event.status}
    if event.type == "futures":
        firms = _named(event.buyer, event.seller)
        return {**trade, "id": event.trade_id, "firms": firms, "series": (event.symbol,)}
    return {
        **trade,
        "kind": event.kind,
        "venue": event.venue,
        "id": event.cross_id,
        "firms": _named(*(party.firm for party in event.parties)),
        "series": event.all_series,
    }


def _named(*firms: str | None) -> list[str]:
    return [firm for firm in dict.fromkeys(firms) if firm]


def place_columns(place: Place) -> Row:
    return {
        "source": raw_bytes(place.source),  # a file's name need not be UTF-8
        "partition": place.partition,
        "position": place.position,
        "row": place.row,
    }


def place_of(row: Mapping[str, Any]) -> Place:
    return Place(row["source"], row["position"], row["partition"], row["row"])


def record_of(row: Mapping[str, Any]) -> Record:
    """From a row of `events` with the `RECORD_COLUMNS`."""
    body = raw_bytes(row["body"])
    event = restore_event(body)
    assert not isinstance(event, Nbbo | Book)
    return Record(event, body, place_of(row), raw_bytes(row["raw"]) or None)
