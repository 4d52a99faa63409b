"""An engine's state as plain data, and back. A restored engine goes on exactly as the first.

Fields with defaults are newer than format 1. Checkpoints of every earlier format still open.
"""

from collections.abc import Callable
from datetime import date
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from cleancross.engine.clock import LookBack
from cleancross.engine.engine import Engine
from cleancross.engine.faults import Unstored
from cleancross.engine.market_state import FeedKey
from cleancross.engine.order_file import Life, OrderFile, Passes, Waiting, key_of
from cleancross.engine.order_table import Contents, Records
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.subject_state import SubjectState
from cleancross.engine.trades import TradeId
from cleancross.model.coded import Coded
from cleancross.model.orders import Order, leg_of, pack, unpack_order
from cleancross.model.packing import (
    PackedOrders,
    PackedQuotes,
    PackedRecord,
    pack_column,
    pack_orders,
    pack_quotes,
    pack_record,
    unpack_orders,
    unpack_quotes,
    unpack_record,
)
from cleancross.model.parsing import restore_event
from cleancross.model.policy import Policy
from cleancross.model.records import Gap, Place, Record
from cleancross.rules.rulebook import Rulebook

T = TypeVar("T")
S = TypeVar("S")

# An order's last event, its first if that is another, and the checks that it passed.
_unpack_quiet = msgspec.msgpack.Decoder(tuple[Order, Order | None, Passes], dec_hook=leg_of).decode


class SavedEntry(msgspec.Struct, array_like=True):
    option_class: str
    day: date
    revisions: list[PackedRecord]
    priced: bool
    closed: bool
    subject_state: SubjectState | None
    provisional: bool = False
    set_aside: bool = False
    policy: int | None = None  # in `SavedEngine.policies`
    rulebook: str = ""
    unstored: str = ""  # why the store refused it


class SavedLife(msgspec.Struct, array_like=True, gc=False):
    first: int
    last: int
    passed: tuple[str, ...]
    subject_state: int | None
    set_aside: bool = False


class SavedFile(msgspec.Struct, array_like=True, gc=False):
    key: tuple[str, str, str]  # class, venue and id
    events: list[int]
    life: int | None
    in_book: bool


class SavedTable(msgspec.Struct, array_like=True):
    orders: PackedOrders
    columns: list[bytes]  # previous, first, positions in `passes`, last and recent
    passes: list[Passes | None]
    waiting: list[PackedRecord]


class SavedOrders(msgspec.Struct, kw_only=True, rename={"subject_states": "dockets"}):
    """Objects that others share are saved once, and referred to by their place in a list."""

    events: list[bytes]  # packed; JSON in format 1
    subject_states: list[SubjectState]
    lives: list[SavedLife]
    files: list[SavedFile]
    recent: list[tuple[int, int]]  # time and file
    waiting: list[tuple[int, int]]  # file and event
    watched: list[tuple[int, int]]  # life and file
    alerted: list[int]
    forgotten_to: int
    judged_to: int
    moves_judged_to: int
    read_history_to: dict[str, int]
    read_listing_to: dict[str, int]
    table: SavedTable | None = None
    waiting_records: list[tuple[PackedRecord, bool]] = []  # with `Waiting.counted`
    watched_records: list[PackedRecord] = []
    read_history_ahead: dict[str, list[int]] = {}
    # Format 2 only: quiet orders, each as `_unpack_quiet` reads it.
    packed: list[bytes] = []
    # Format 1 only: orders with one event, and the checks that it passed.
    untouched: list[tuple[bytes, tuple[str, ...]]] = []


class SavedEngine(msgspec.Struct, kw_only=True, rename={"rejudge_requests": "referrals"}):
    newest: int
    horizon: int
    quotes: list[PackedQuotes]
    heartbeats: list[tuple[FeedKey, list[int]]]
    listings: dict[str, list[PackedRecord]]
    position_lists: dict[str, list[PackedRecord]]
    orders: SavedOrders
    open_from: int
    trades_judged_to: int
    entries: list[SavedEntry]
    rejudge_requests: RejudgeRequests
    policies: list[dict[str, Any]] = []
    corrections: list[tuple[tuple[date, TradeId], tuple[int, str]]] = []
    gaps: list[Gap] = []
    postponed: dict[str, tuple[int, int]] = {}
    # Format 1 only: by class, venue and day, when the orders feed first showed an event.
    orders_first_seen: list[tuple[tuple[str, str, date], int]] = []


class _Table(Generic[T, S]):
    """Numbers objects by their identity, and saves each once."""

    def __init__(self, convert: Callable[[T], S]) -> None:
        self.rows: list[S] = []
        self._numbers: dict[int, int] = {}
        self._convert = convert

    def number(self, item: T) -> int:
        number = self._numbers.get(id(item))
        if number is None:
            self.rows.append(self._convert(item))
            number = self._numbers[id(item)] = len(self.rows) - 1
        return number


def save(engine: Engine) -> SavedEngine:
    """It shares parts with the engine, so encode it before the next step."""
    market, ledger = engine.world.market, engine.world.ledger
    listings, position_lists = (
        {name: list(map(pack_record, records)) for name, records in timelines.records.items()}
        for timelines in (market.listings, market.position_lists)
    )
    policies: _Table[Policy, dict[str, Any]] = _Table(lambda policy: policy.recorded)
    entries = [
        SavedEntry(
            entry.sheet.option_class,
            entry.sheet.day,
            list(map(pack_record, entry.revisions.values())),
            entry.priced,
            entry.closed,
            entry.subject_state,
            entry.provisional,
            entry.set_aside,
            None if entry.policy is None else policies.number(entry.policy),
            entry.rulebook,
            str(fault) if isinstance(fault := entry.sheet.faults.get(entry), Unstored) else "",
        )
        for entry in ledger.entries()
    ]
    return SavedEngine(
        newest=engine.newest,
        horizon=market.horizon,
        quotes=[pack_quotes(q) for each in market.quotes.values() for q in each.contents() if q],
        heartbeats=list(market.heartbeats.items()),
        listings=listings,
        position_lists=position_lists,
        orders=_save_orders(engine),
        open_from=ledger.open_from,
        trades_judged_to=engine.trades.judged_to,
        entries=entries,
        rejudge_requests=engine.rejudge_requests,
        policies=policies.rows,
        corrections=list(ledger.corrections.items()),
        gaps=list(engine.gaps.values()),
        postponed=engine.late.postponed,
    )


def _save_orders(engine: Engine) -> SavedOrders:
    book, judge = engine.world.market.orders, engine.orders
    events: _Table[Order, bytes] = _Table(pack)
    states: _Table[SubjectState, SubjectState] = _Table(lambda state: state)

    def save_life(life: Life) -> SavedLife:
        state = None if life.subject_state is None else states.number(life.subject_state)
        first, last = events.number(life.first), events.number(life.last)
        return SavedLife(first, last, life.passed, state, life.set_aside)

    def save_file(file: OrderFile) -> SavedFile:
        life = None if file.life is None else lives.number(file.life)
        in_book = book.files.get(file.key) is file
        return SavedFile(file.key, list(map(events.number, file.events)), life, in_book)

    lives, files = _Table(save_life), _Table(save_file)
    for file in book.files.values():
        files.number(file)
    return SavedOrders(
        table=_save_table(book.table.contents()),
        recent=[(ts, files.number(file)) for ts, file in book.recent],
        waiting=[(files.number(each.file), events.number(each.order)) for each in book.waiting],
        waiting_records=[(pack_record(each.record), each.counted) for each in book.waiting],
        watched=[(lives.number(life), files.number(f)) for life, (f, _) in judge.watched.items()],
        watched_records=[pack_record(record) for _, record in judge.watched.values()],
        alerted=list(map(states.number, judge.alerted.values())),
        events=events.rows,
        subject_states=states.rows,
        lives=lives.rows,
        files=files.rows,
        forgotten_to=book.forgotten_to,
        judged_to=judge.judged_to,
        moves_judged_to=judge.moves_judged_to,
        read_history_to=judge.read_history_to,
        read_listing_to=judge.read_listing_to,
        read_history_ahead=judge.read_history_ahead,
    )


def _save_table(table: Contents) -> SavedTable:
    columns = table.previous, table.first, table.passed.codes, table.last, table.recent
    return SavedTable(
        pack_orders(table.orders),
        [pack_column(column, "<i4") for column in columns],
        list(table.passed.values),
        list(map(pack_record, table.waiting)),
    )


def _table_of(saved: SavedTable) -> Contents:
    previous, first, codes, last, recent = (np.frombuffer(each, "<i4") for each in saved.columns)
    orders, passed = unpack_orders(saved.orders), Coded(codes, saved.passes)
    records: list[Records] = [[unpack_record(packed)] for packed in saved.waiting]
    return Contents(orders, previous, first, passed, last, recent, records, [0] * len(records))


def restore(saved: SavedEngine, policy: Policy, rulebook: Rulebook, look_back: LookBack) -> Engine:
    engine = Engine(policy, rulebook, look_back, saved.rejudge_requests)
    engine.newest, engine.late.postponed = saved.newest, saved.postponed
    market = engine.world.market
    market.horizon = saved.horizon
    for packed in saved.quotes:
        market.add_quotes(unpack_quotes(packed))
    market.heartbeats = dict(saved.heartbeats)
    for (option_class, venue, _), ts in saved.orders_first_seen:
        market.saw_orders_feed(option_class, venue, ts)
    market.listings.records, market.position_lists.records = (
        {name: list(map(unpack_record, records)) for name, records in timelines.items()}
        for timelines in (saved.listings, saved.position_lists)
    )
    for gap in saved.gaps:
        engine.gaps.note(gap)
    _restore_orders(saved.orders, engine, format_1=bool(saved.orders_first_seen))
    _restore_trades(saved, engine)
    return engine


def _restore_orders(saved: SavedOrders, engine: Engine, *, format_1: bool) -> None:
    market, judge, states = engine.world.market, engine.orders, saved.subject_states
    book, events = market.orders, list(map(_order_of, saved.events))
    lives = [
        Life(
            events[each.first],
            events[each.last],
            each.passed,
            None if each.subject_state is None else states[each.subject_state],
            set_aside=each.set_aside,
        )
        for each in saved.lives
    ]
    files = []
    for each in saved.files:
        life = None if each.life is None else lives[each.life]
        own = [events[number] for number in each.events]
        files.append(OrderFile(key_of(own[0]), own, life=life))
        if each.in_book:
            book.hold(files[-1])
    if saved.table:
        book.table.restore(_table_of(saved.table))
    untouched = [(_order_of(body), passed) for body, passed in saved.untouched]
    quiet = [Life(order, order, passed) for order, passed in untouched]
    quiet += [Life(first or last, last, p) for last, first, p in map(_unpack_quiet, saved.packed)]
    if quiet:
        book.table.put_back(quiet)
    if format_1:  # it did not record when the orders feed was alive
        for order in sorted([*events, *(order for order, _ in untouched)], key=lambda o: o.ts):
            market.saw_orders_feed(order.option_class, order.venue, order.ts)
    book.recent.extend((ts, files[number]) for ts, number in saved.recent)
    book.forgotten_to = saved.forgotten_to
    for index, (file, event) in enumerate(saved.waiting):
        order = events[event]
        waiting = Waiting(order.ts, order, files[file], _without_place(order))
        if saved.waiting_records:
            record, waiting.counted = saved.waiting_records[index]
            waiting.record = unpack_record(record)
        book.waiting.append(waiting)
    records = list(map(unpack_record, saved.watched_records))
    for index, (number, file) in enumerate(saved.watched):
        life = lives[number]
        judge.watch(life, files[file], records[index] if records else _without_place(life.last))
    judge.alerted = {states[number].subject.key: states[number] for number in saved.alerted}
    judge.judged_to, judge.moves_judged_to = saved.judged_to, saved.moves_judged_to
    judge.read_history_to, judge.read_listing_to = saved.read_history_to, saved.read_listing_to
    judge.read_history_ahead = saved.read_history_ahead


def _order_of(saved: bytes) -> Order:
    event = restore_event(saved) if saved.lstrip().startswith(b"{") else unpack_order(saved)
    assert event.type == "order"
    return event


def _without_place(order: Order) -> Record:
    return Record.of(order, Place("checkpoint", 0))


def _restore_trades(saved: SavedEngine, engine: Engine) -> None:
    ledger, judge = engine.world.ledger, engine.trades
    ledger.open_from, judge.judged_to = saved.open_from, saved.trades_judged_to
    ledger.corrections = dict(saved.corrections)
    policies = list(map(judge.policy_from, saved.policies))
    for each in saved.entries:
        sheet = ledger.sheet(each.option_class, each.day)
        for record in map(unpack_record, each.revisions):
            assert record.event.type == "cross" or record.event.type == "futures"
            entry, _, _ = sheet.enter(record, record.event)
        ledger.void_if_superseded(entry)
        entry.priced, entry.closed, entry.provisional = each.priced, each.closed, each.provisional
        entry.subject_state, entry.set_aside = each.subject_state, each.set_aside
        entry.rulebook = each.rulebook
        if each.unstored:
            sheet.leave_out(entry, Unstored(each.unstored))
        if each.policy is not None:
            entry.policy = policies[each.policy]
        elif each.subject_state and each.subject_state.concerns:
            # Format 1 has the policy only in the findings that it keeps whole.
            finding = next(iter(each.subject_state.concerns.values()))
            entry.policy = judge.policy_from(finding.policy)
        judge.schedule(entry)
    for sheet in ledger.all_sheets():
        sheet.rematch()
