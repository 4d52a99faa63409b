"""Events other than quotes to rows of `events` and `feed_activity`, and back."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from cleancross.model.events import TOPICS, Book, Nbbo, SparseEvent
from cleancross.model.packing import pack
from cleancross.model.parsing import restore_event
from cleancross.model.quotes import Int64s
from cleancross.model.records import Place, Record
from cleancross.model.series import parse_series
from cleancross.model.times import SECOND, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store.backend import Coded
from cleancross.store.sql import raw_bytes

Row = dict[str, Any]

RECORD_COLUMNS = "body, raw, source, partition, position, row"
TRADE = "type IN ('cross', 'futures')"
TRADE_NAME = "trading_day, type, venue, id"  # what the revisions of one trade share


class _Terms(NamedTuple):
    """The columns in which many events are alike."""

    type: str
    kind: str = ""
    venue: str = ""
    link_id: str = ""
    revision: int = 0
    status: str = ""
    firms: tuple[str, ...] = ()
    gtc: bool = False
    post_only: bool = False
    may_rest: bool = False


_order_key = attrgetter("venue", "status", "firm", "time_in_force", "post_only", "rests")


def event_columns(records: Sequence[Record], arrivals: Int64s, rulebook: Rulebook) -> Row:
    """Orders come by the million, so each is visited once, and what repeats is worked out once."""
    terms: dict[Any, int] = {}
    contracts: dict[Any, int] = {}
    origins: dict[tuple[str, int | None, int | None], int] = {}
    numbers: list[int] = []
    texts: list[Any] = []
    for record in records:
        event, place = record.event, record.place
        own_terms: tuple[Any, ...]
        contract: str | tuple[str, tuple[str, ...]]
        if event.type == "order":
            name, own_terms, spelt = event.order_id, _order_key(event), pack(event)
            contract = event.series or (event.option_class, event.all_series)
        else:
            name, own_terms, series = _searchable(event)
            contract, spelt = (rulebook.class_of(event), series), event.to_json()
        numbers += (
            event.ts,
            place.position,
            terms.setdefault(own_terms, len(terms)),
            contracts.setdefault(contract, len(contracts)),
            origins.setdefault((place.source, place.partition, place.row), len(origins)),
        )
        texts += (name, record.body, record.raw or b"", blake2b(spelt, digest_size=8).digest())
    ts, position, *codes = np.array(numbers, np.int64).reshape(-1, 5).T
    by_terms = Coded(codes[0], [t if type(t) is _Terms else _order_terms(*t) for t in terms])
    by_contract = Coded(codes[1], list(map(_class_and_series, contracts)))
    by_origin = Coded(codes[2], list(origins))
    seconds, second_of = np.unique(ts // SECOND * SECOND, return_inverse=True)
    return {
        **{name: by_terms.map(attrgetter(name)) for name in _Terms._fields},
        "class": by_contract.map(itemgetter(0)),
        "series": by_contract.map(itemgetter(1)),
        # A file's name need not be UTF-8.
        "source": by_origin.map(lambda origin: raw_bytes(origin[0])),
        "partition": by_origin.map(itemgetter(1)),
        "row": by_origin.map(itemgetter(2)),
        "position": position,
        "trading_day": Coded(second_of, seconds.tolist()).map(trading_day),
        "ts": ts,
        "arrival": arrivals,
        "id": texts[0::4],
        "body": texts[1::4],
        "raw": texts[2::4],
        "digest": np.frombuffer(b"".join(texts[3::4]), ">u8"),
    }


def _order_terms(
    venue: str, status: str, firm: str | None, time_in_force: str, post_only: bool, rests: bool
) -> _Terms:
    gtc = time_in_force == "gtc"
    return _Terms("order", "", venue, "", 0, status, _named(firm), gtc, post_only, rests)


def _class_and_series(contract: str | tuple[str, tuple[str, ...]]) -> tuple[str, tuple[str, ...]]:
    if isinstance(contract, str):
        return parse_series(contract).option_class, (contract,)
    return contract


def _searchable(event: SparseEvent) -> tuple[str, _Terms, tuple[str, ...]]:
    """The id, terms and series of any event but an order."""
    if event.type == "heartbeat":
        return "", _Terms(event.type, event.feed, event.venue or ""), ()
    if event.type == "position_list":
        return "", _Terms(event.type, firms=_named(event.firm, event.submitted_by)), ()
    if event.type == "cross":
        name, series, kind, venue = event.cross_id, event.all_series, str(event.kind), event.venue
        firms = _named(*(party.firm for party in event.parties))
    elif event.type == "futures":
        name, series, kind, venue = event.trade_id, (event.symbol,), "", ""
        firms = _named(event.buyer, event.seller)
    else:
        return "", _Terms(event.type), ()
    link = event.link_id or ""
    return name, _Terms(event.type, kind, venue, link, event.revision, event.status, firms), series


def activity_rows(columns: Row, batches: Int64s, now: int) -> list[Row]:
    """Counted batch by batch, so that it is the same however batches are grouped.

    `batches` has the first arrival number of each event's batch.
    """
    ts, coded = columns["ts"], [columns[name] for name in ("class", "type", "kind", "venue")]
    keys = np.array([*(column.codes for column in coded), ts // SECOND, batches], np.int64)
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
    groups = zip(
        order[starts].tolist(),
        np.diff(starts, append=len(ts)).tolist(),
        np.minimum.reduceat(ts[order], starts).tolist(),
        np.maximum.reduceat(ts[order], starts).tolist(),
        strict=True,
    )
    return [
        {name: columns[name][first] for name in ("trading_day", "class", "type", "venue")}
        | {"feed": TOPICS.get(columns["type"][first], columns["kind"][first]), "count": count}
        | {"arrival": int(columns["arrival"][first]), "stored_at": now}
        | {"first_ts": first_ts, "last_ts": last_ts}
        for first, count, first_ts, last_ts in groups
    ]


def _named(*firms: str | None) -> tuple[str, ...]:
    return tuple(firm for firm in dict.fromkeys(firms) if firm)


def place_columns(place: Place) -> Row:
    return {
        "source": raw_bytes(place.source),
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
