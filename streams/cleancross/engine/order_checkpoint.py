"""The order book and its judge as plain data. Shared objects are saved once, and numbered."""

from collections.abc import Callable
from typing import Generic, TypeVar

import msgspec

from cleancross.engine.order_book import Life, OrderBook, OrderFile, OrderKey, order_key
from cleancross.engine.order_judge import OrderJudge
from cleancross.engine.subject_state import SubjectState
from cleancross.model.events import Order
from cleancross.model.parsing import restore_event
from cleancross.model.records import Place, Record

T = TypeVar("T")
S = TypeVar("S")

_RESTORED = Place("checkpoint", 0)  # an order is never refused later, so its place is not needed


class SavedLife(msgspec.Struct, array_like=True, gc=False):
    first: int
    last: int
    passed: tuple[str, ...]
    subject_state: int | None


class SavedFile(msgspec.Struct, array_like=True, gc=False):
    key: OrderKey
    events: list[int]
    life: int | None
    in_book: bool


class SavedOrders(msgspec.Struct, kw_only=True, rename={"subject_states": "dockets"}):
    events: list[bytes]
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
    # Most of a book: orders with one event, and the checks that it passed. Nothing refers to them.
    untouched: list[tuple[bytes, tuple[str, ...]]] = []


class _Table(Generic[T, S]):
    def __init__(self, convert: Callable[[T], S]) -> None:
        self.rows: list[S] = []
        self._numbers: dict[int, int] = {}
        self._convert = convert

    def __contains__(self, item: T) -> bool:
        return id(item) in self._numbers

    def number(self, item: T, row: S | None = None) -> int:
        number = self._numbers.get(id(item))
        if number is None:
            self.rows.append(self._convert(item) if row is None else row)
            number = self._numbers[id(item)] = len(self.rows) - 1
        return number


def save_orders(book: OrderBook, judge: OrderJudge) -> SavedOrders:
    events: _Table[object, bytes] = _Table(_json_of)
    subject_states: _Table[SubjectState, SubjectState] = _Table(lambda subject_state: subject_state)

    def save_life(life: Life) -> SavedLife:
        subject_state = (
            None if life.subject_state is None else subject_states.number(life.subject_state)
        )
        return SavedLife(
            events.number(life.first), events.number(life.last), life.passed, subject_state
        )

    def save_file(file: OrderFile) -> SavedFile:
        numbers = [events.number(record.event, record.body) for record in file.records]
        life = None if file.life is None else lives.number(file.life)
        return SavedFile(file.key, numbers, life, book.files.get(file.key) is file)

    lives, files = _Table(save_life), _Table(save_file)
    recent = [(ts, files.number(file)) for ts, file in book.recent]
    waiting = [(files.number(file), events.number(order)) for _, file, order in judge.waiting]
    watched = [(lives.number(life), files.number(file)) for life, file in judge.watched.items()]
    untouched = []
    for file in book.files.values():
        life, record = file.life, file.records[0]
        if (
            life is not None
            and life.subject_state is None
            and life.first is life.last is record.event
            and len(file.records) == 1
            and file not in files
        ):
            untouched.append((record.body, life.passed))
        else:
            files.number(file)
    return SavedOrders(
        recent=recent,
        waiting=waiting,
        watched=watched,
        untouched=untouched,
        alerted=list(map(subject_states.number, judge.alerted.values())),
        events=events.rows,
        subject_states=subject_states.rows,
        lives=lives.rows,
        files=files.rows,
        forgotten_to=book.forgotten_to,
        judged_to=judge.judged_to,
        moves_judged_to=judge.moves_judged_to,
        read_history_to=judge.read_history_to,
        read_listing_to=judge.read_listing_to,
    )


def restore_orders(saved: SavedOrders, book: OrderBook, judge: OrderJudge) -> None:
    events, subject_states = list(map(_order_of, saved.events)), saved.subject_states
    lives = [
        Life(
            events[s.first],
            events[s.last],
            s.passed,
            None if s.subject_state is None else subject_states[s.subject_state],
        )
        for s in saved.lives
    ]
    files = []
    for each in saved.files:
        records = [Record(events[n], saved.events[n], _RESTORED) for n in each.events]
        file = OrderFile(each.key, records, life=None if each.life is None else lives[each.life])
        files.append(file)
        if each.in_book:
            book.files[file.key] = file
            for number in each.events:
                book.shelve(file, events[number])
    for body, passed in saved.untouched:
        order = _order_of(body)
        records = [Record(order, body, _RESTORED)]
        file = OrderFile(order_key(order), records, life=Life(order, order, passed))
        book.files[file.key] = file
        book.shelve(file, order)
    book.recent.extend((ts, files[number]) for ts, number in saved.recent)
    book.forgotten_to = saved.forgotten_to
    judge.waiting = [
        (events[event].ts, files[file], events[event]) for file, event in saved.waiting
    ]
    judge.watched = {lives[life]: files[file] for life, file in saved.watched}
    judge.alerted = {
        subject_states[number].subject.key: subject_states[number] for number in saved.alerted
    }
    judge.judged_to, judge.moves_judged_to = saved.judged_to, saved.moves_judged_to
    judge.read_history_to, judge.read_listing_to = saved.read_history_to, saved.read_listing_to


def _json_of(event: object) -> bytes:
    assert isinstance(event, Order)
    return event.to_json()


def _order_of(body: bytes) -> Order:
    event = restore_event(body)
    assert event.type == "order"
    return event
