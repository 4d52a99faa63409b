"""A FIX log to events. A cross or futures trade is one record, however many messages it took."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.fix import messages
from cleancross.feeds.fix.crosses import CrossAssembly, CrossLog, NoCross
from cleancross.feeds.fix.fields import FILLS, LEG, PACKAGE, Fields
from cleancross.feeds.fix.futures import FuturesLog
from cleancross.feeds.fix.messages import Message
from cleancross.feeds.fix.orders import OrderLog
from cleancross.feeds.source import Reading
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.records import Batch, Record
from cleancross.model.times import trading_day

_BATCH_RECORDS = 10_000
_OF_TRADES = ("8", "UCC", "AE", "s", "As")


def read(reading: Reading) -> Iterator[Batch]:
    log = _Log(reading)
    try:
        with reading.open() as stream:
            for line, raw in messages.cut_out(stream, reading.settings.encoding):
                log.read(line, raw)
                if log.batch.read >= _BATCH_RECORDS:
                    yield log.taken()
    except Unusable:
        log.broke_off()
        yield log.finished()
        raise
    yield log.finished()


class _Log:
    def __init__(self, reading: Reading) -> None:
        self.batch = Batch()
        self._reading, self._counts = reading, reading.counts
        self._fields = Fields(reading.settings.fix)
        self._tags = self._fields.tags
        self._orders, self._futures = OrderLog(self._fields), FuturesLog(self._fields)
        self._crosses: dict[object, CrossLog] = {}
        self._cross_of: dict[tuple[object, ...], CrossLog] = {}  # by order or execution
        self._spoiled: dict[str, str] = {}  # why a cross may have lost a message
        self._other_fills: set[str | None] = set()
        self._unplaced: list[Message] = []  # amendments whose fill has not been seen

    def taken(self) -> Batch:
        batch, self.batch = self.batch, Batch()
        return batch

    def read(self, line: int, raw: bytes) -> None:
        try:
            message = messages.parse(line, raw)
            if message is None:
                self._counts["lines with no FIX message"] += bool(raw.strip())
            elif message.get(35) not in _OF_TRADES:
                self._counts["session messages, requests and others that report no trade"] += 1
            else:
                self._route(message)
        except Unreadable as reason:
            if named := re.search(rb"(?<![0-9])%d=([\w.:-]+)" % self._tags.cross_id, raw):
                self._spoiled.setdefault(named[1].decode(), f"line {line} is one of its messages")
            kept = messages.without_secrets(raw)
            self.batch.extend(self._reading.rejected(line, str(reason), kept))

    def broke_off(self) -> None:
        for cross in list(self._crosses.values())[-1:]:
            self._spoiled[cross.cross_id] = "the log breaks off, so it may have lost messages"

    def _route(self, message: Message) -> None:
        fields, tags = self._fields, self._tags
        kind, part = message.get(35), message.get(tags.reporting_type)
        filled = message.get(tags.exec_type) in FILLS and message.get(20) != "3"
        if kind != "AE" and fields.amends(message):
            self._amend(message, last_chance=False)
        elif part != PACKAGE and fields.futures_symbol(message):
            if kind != "AE" and not filled:
                self._counts["reports of futures orders that are not fills"] += 1
            elif not self._futures.add(message):
                self._counts["messages sent again"] += 1
        elif kind == "AE" and part != PACKAGE and self._futures.knows(message):
            self._futures.add(message)
        elif kind != "AE" and (cross := self._cross(message)):
            cross.messages.append(message)
        else:
            self._other_fills.add(message.get(tags.exec_id) if filled else None)
            self._order(message)

    def _order(self, message: Message) -> None:
        is_order = self._fields.is_option(message) or self._orders.knows(message)
        if message.get(35) != "8" or message.get(self._tags.reporting_type) == LEG:
            self._counts["reports of packages and legs that are not of a cross or a future"] += 1
        elif not is_order:
            self._counts["reports that name no option series or futures contract"] += 1
        elif state := self._orders.state(message):
            self._emit(state, [message])
        else:
            self._counts["reports of orders that are pending, unpriced or immediate"] += 1

    def _cross(self, message: Message) -> CrossLog | None:
        """Only some of an order's reports may carry its CrossID."""
        tags, day = self._tags, trading_day(self._fields.time(message))
        ids = (tags.order_id, tags.client_order_id)
        orders = [(day, *pair) for pair in message.pairs if pair[0] in ids and pair[1] != "NONE"]
        if cross_id := message.get(tags.cross_id):
            cross = self._crosses.setdefault((day, cross_id), CrossLog(cross_id))
        else:
            keys = [*orders, (message.get(tags.package_id),)]
            known = next((self._cross_of[key] for key in keys if key in self._cross_of), None)
            if known is None and message.get(tags.cross_type):
                message.need("cross id", tags.cross_id)
            if known is None:
                return None
            cross = known
        executions = [(name,) for name in map(message.get, (tags.exec_id, tags.package_id)) if name]
        self._cross_of |= dict.fromkeys([*orders, *executions], cross)
        return cross

    def _amend(self, message: Message, *, last_chance: bool) -> None:
        name = message.need("id of the fill that it amends", self._tags.exec_ref_id)
        if cross := self._cross_of.get((name,)):
            cross.amendments.append(message)
            self._cross_of[message.get(self._tags.exec_id) or name,] = cross
        elif self._futures.knows(message) or (last_chance and self._fields.futures_symbol(message)):
            self._futures.add(message)
        elif name in self._other_fills:
            self._counts["busts and corrections of ordinary orders' fills"] += 1
        elif not last_chance:
            self._unplaced.append(message)
        else:
            raise Unreadable(
                f"it amends the fill {name}, which is not in this log; join the logs into one file"
            )

    def finished(self) -> Batch:
        for message in self._unplaced:
            try:
                self._amend(message, last_chance=True)
            except Unreadable as reason:
                self._reject(str(reason), [message])
        for cross in self._crosses.values():
            self._finish_cross(cross)
        for trade in self._futures.trades:
            for version in trade.versions():
                self._emit(version, trade.messages)
        if (self._crosses or self._futures.trades) and not self._tags.link_id:
            self._reading.notes.append("no link ids were read: name link_id under [files.fix.tags]")
        return self.taken()

    def _finish_cross(self, cross: CrossLog) -> None:
        assembly, sources = CrossAssembly(self._fields, cross), cross.messages
        try:
            if cause := self._spoiled.get(cross.cross_id):
                raise Unreadable(f"not all of it could be read: {cause}")
            for version in assembly.versions():
                self._emit(version, sources)
                sources = cross.amendments
        except NoCross as what:
            self._counts[str(what)] += 1
        except Unreadable as reason:
            self._reject(f"cross {cross.cross_id}: {reason}", sources)
        assumed = "crosses with no package report, whose origin was told by its first leg's side"
        self._counts[assumed] += assembly.origin_assumed

    def _emit(self, fields: dict[str, Any], sources: Sequence[Message]) -> None:
        try:
            event = parse_event(fields)
        except Unreadable as reason:
            self._reject(str(reason), sources)
            return
        assert event.type != "nbbo" and event.type != "book"
        place = self._reading.place(sources[0].line)
        self.batch.extend(Batch([Record.of(event, place, _joined(sources))], read=1))

    def _reject(self, reason: str, sources: Sequence[Message]) -> None:
        self.batch.extend(self._reading.rejected(sources[0].line, reason, _joined(sources)))


def _joined(sources: Sequence[Message]) -> bytes:
    return b"\n".join(message.raw for message in sources)
