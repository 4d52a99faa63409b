"""An engine's state as plain data, and back. A restored engine goes on exactly as the first."""

from datetime import date

import msgspec

from cleancross.engine.clock import LookBack
from cleancross.engine.engine import Engine
from cleancross.engine.market_state import FeedKey
from cleancross.engine.order_checkpoint import SavedOrders, restore_orders, save_orders
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.subject_state import SubjectState
from cleancross.model.packing import (
    PackedQuotes,
    PackedRecord,
    pack_quotes,
    pack_record,
    unpack_quotes,
    unpack_record,
)
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook


class SavedEntry(msgspec.Struct, array_like=True):
    option_class: str
    day: date
    revisions: list[PackedRecord]
    priced: bool
    closed: bool
    subject_state: SubjectState | None


class SavedEngine(msgspec.Struct, kw_only=True, rename={"rejudge_requests": "referrals"}):
    newest: int
    horizon: int
    quotes: list[PackedQuotes]
    heartbeats: list[tuple[FeedKey, list[int]]]
    orders_first_seen: list[tuple[tuple[str, str, date], int]]
    listings: dict[str, list[PackedRecord]]
    position_lists: dict[str, list[PackedRecord]]
    orders: SavedOrders
    open_from: int
    trades_judged_to: int
    entries: list[SavedEntry]
    rejudge_requests: RejudgeRequests


def save(engine: Engine) -> SavedEngine:
    """It shares parts with the engine, so encode it before the next step."""
    market, ledger = engine.world.market, engine.world.ledger
    listings, position_lists = (
        {name: list(map(pack_record, records)) for name, records in timelines.records.items()}
        for timelines in (market.listings, market.position_lists)
    )
    return SavedEngine(
        newest=engine.newest,
        horizon=market.horizon,
        quotes=[pack_quotes(q) for each in market.quotes.values() for q in each.contents() if q],
        heartbeats=list(market.heartbeats.items()),
        orders_first_seen=list(market.orders_first_seen.items()),
        listings=listings,
        position_lists=position_lists,
        orders=save_orders(market.orders, engine.orders),
        open_from=ledger.open_from,
        trades_judged_to=engine.trades.judged_to,
        entries=[
            SavedEntry(
                entry.sheet.option_class,
                entry.sheet.day,
                list(map(pack_record, entry.revisions.values())),
                entry.priced,
                entry.closed,
                entry.subject_state,
            )
            for entry in ledger.entries()
        ],
        rejudge_requests=engine.rejudge_requests,
    )


def restore(saved: SavedEngine, policy: Policy, rulebook: Rulebook, look_back: LookBack) -> Engine:
    engine = Engine(policy, rulebook, look_back, saved.rejudge_requests)
    engine.newest = saved.newest
    market = engine.world.market
    market.horizon = saved.horizon
    for packed in saved.quotes:
        market.add_quotes(unpack_quotes(packed))
    market.heartbeats = dict(saved.heartbeats)
    market.orders_first_seen = dict(saved.orders_first_seen)
    market.listings.records, market.position_lists.records = (
        {name: list(map(unpack_record, records)) for name, records in timelines.items()}
        for timelines in (saved.listings, saved.position_lists)
    )
    restore_orders(saved.orders, market.orders, engine.orders)
    _restore_trades(saved, engine)
    return engine


def _restore_trades(saved: SavedEngine, engine: Engine) -> None:
    ledger = engine.world.ledger
    ledger.open_from, engine.trades.judged_to = saved.open_from, saved.trades_judged_to
    for each in saved.entries:
        sheet = ledger.sheet(each.option_class, each.day)
        for record in map(unpack_record, each.revisions):
            assert record.event.type == "cross" or record.event.type == "futures"
            entry, _, _ = sheet.enter(record, record.event)
        entry.priced, entry.closed, entry.subject_state = (
            each.priced,
            each.closed,
            each.subject_state,
        )
        engine.trades.schedule(entry)
    for days in ledger.sheets.values():
        for sheet in days.values():
            sheet.matcher.rematch()
