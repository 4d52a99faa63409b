"""A FIX log to events. A cross or futures trade is one record, however many messages it took."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from typing import Any

from cleancross.feeds.blobs import Blob, Unusable
from cleancross.feeds.fix import messages
from cleancross.feeds.fix.crosses import CrossAssembly, CrossLog, NoCross, as_execution_reports
from cleancross.feeds.fix.fields import LEG, Fields
from cleancross.feeds.fix.futures import FuturesLog, Trade
from cleancross.feeds.fix.messages import Message, identity
from cleancross.feeds.fix.orders import NotJudged, OrderLog, State, may_not_have_rested, on_entry
from cleancross.feeds.source import Format, Held, Reading
from cleancross.feeds.text import KEPT_BYTES
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.records import Batch, Record, Reject
from cleancross.model.times import SECOND, trading_day

_BATCH_RECORDS = 10_000
_HEARTBEAT_EVERY = 60 * SECOND
_REQUESTS = {"D": "new orders", "AB": "new complex orders", "G": "replaces", "AC": "replaces"}
_OF_TRADES = ("8", "UCC", "AE", "s", "As")
# What changes no order or trade by itself. Other types are counted too, unless they hold a fill.
_OTHERS = {
    **dict.fromkeys("012345A", "session messages"),
    **dict.fromkeys(("F", "u", "q", "t"), "requests to cancel or change"),
    **dict.fromkeys(("9", "j"), "refused requests"),
    **dict.fromkeys(("J", "P", "AS", "AK", "AR", "Q"), "allocations and confirmations"),
    **dict.fromkeys(("V", "W", "X"), "market data"),
}


def read(
    reading: Reading, neighbours: tuple[Blob | None, Blob | None] = (None, None)
) -> Iterator[Batch]:
    """`neighbours` are the logs rotated just before and after, where its trades may go on."""
    log = FixLog(reading)
    log.read_neighbour(neighbours[0])
    try:
        with reading.open() as stream:
            for line, raw in messages.cut_out(stream, reading.settings.encoding):
                log.read(line, raw)
                if log.batch.read >= _BATCH_RECORDS:
                    yield _own(log.taken(), reading)
    except Unusable:
        log.broke_off()
        yield _own(log.finished(), reading)
        raise
    log.read_neighbour(neighbours[1])
    yield _own(log.finished(), reading)


def _own(batch: Batch, reading: Reading) -> Batch:
    """A record belongs to the log that holds its first message."""
    records = [record for record in batch.records if record.place.source == reading.name]
    rejects = [reject for reject in batch.rejects if reject.place.source == reading.name]
    others = len(batch.records) + len(batch.rejects) - len(records) - len(rejects)
    return Batch(records, rejects=rejects, read=batch.read - others)


def with_neighbours(logs: Sequence[tuple[Blob, Format]]) -> Iterator[tuple[Blob, Format]]:
    """The rotated parts of one log, each read with the parts before and after it in time."""
    in_order = sorted(logs, key=lambda log: _first_time(log[0]))
    blobs = [None, *(blob for blob, _ in in_order), None]
    for number, (blob, format) in enumerate(in_order):
        around = blobs[number], blobs[number + 2]
        names = " and ".join(PurePath(other.name).name for other in around if other)
        reader = partial(read, neighbours=around)
        description = f"{format.description}, read with {names}"
        yield blob, format._replace(description=description, read=reader, neighbours=around)


def _first_time(blob: Blob) -> tuple[bytes, float]:
    """Parts that start at the same time go by when they were last written."""
    time = re.search(rb"(?<![0-9])(?:52|60)=(\d{8}-[\d:.]+)", blob.head(KEPT_BYTES))
    return time[1] if time else b"", blob.path.stat().st_mtime_ns


class FixLog:
    """Orders go into `batch` as they are read. What a later message may change is `held`."""

    def __init__(self, reading: Reading) -> None:
        self.batch = Batch()
        self.held: Held = {}
        self._reading, self._counts = reading, reading.counts
        self._fields = Fields(reading)
        self._tags = self._fields.tags
        self._orders, self._futures = OrderLog(self._fields), FuturesLog(self._fields)
        self._crosses: dict[object, CrossLog] = {}
        self._cross_of: dict[tuple[object, ...], CrossLog] = {}  # by order or execution
        self._spoiled: dict[str, str] = {}  # why a cross may have lost a message
        self._early_legs: dict[str | None, list[Message]] = {}  # by a package not yet seen
        self._other_fills: set[str | None] = set()
        self._other_orders: set[str | None] = set()  # in futures, stocks and so on
        self._reports_seen: set[int] = set()
        self._acknowledged: dict[tuple[str, str], tuple[State, Message]] = {}
        # For each sender, the last order that it reported in each class and venue.
        self._feeds: dict[str | None, dict[tuple[str, str], int]] = {}
        self._last_heartbeat: dict[str | None, int] = {}

    def taken(self) -> Batch:
        batch, self.batch = self.batch, Batch()
        return batch

    def read(self, line: int, raw: bytes) -> None:
        try:
            if message := messages.parse(self._reading.place(line), raw):
                self._read(message)
            else:
                self._counts["lines with no FIX message"] += bool(raw.strip())
        except NotJudged as what:
            self._counts[str(what)] += 1
        except Unreadable as reason:
            if named := re.search(rb"(?<![0-9])%d=([\w.:-]+)" % self._tags.cross_id, raw):
                self._spoiled.setdefault(named[1].decode(), f"line {line} is one of its messages")
            kept = messages.without_secrets(raw)
            self.batch.extend(self._reading.rejected(line, str(reason), kept))

    def read_neighbour(self, blob: Blob | None) -> None:
        """Another part of this log. Its own records and faults are left to its own reading."""
        if blob is None:
            return
        reading = self._reading
        name, counts, kept = reading.name, reading.counts.copy(), self.taken()
        reading.name = blob.name
        with suppress(Unusable), blob.open() as stream:
            for line, raw in messages.cut_out(stream, reading.settings.encoding):
                self.read(line, raw)
                batch = self.taken()
                kept.records += (ours := [r for r in batch.records if r.place.source == name])
                kept.rejects += (lost := [r for r in batch.rejects if r.place.source == name])
                kept.read += len(ours) + len(lost)
        reading.name, self.batch = name, kept
        reading.counts.clear()
        reading.counts.update(counts)

    def broke_off(self) -> None:
        for cross in list(self._crosses.values())[-1:]:
            self._spoiled[cross.cross_id] = "the log breaks off, so it may have lost messages"

    def finished(self) -> Batch:
        # Amendments go first, since they change the trades that they find.
        for key in [key for key in self.held if key[0] == "amendment"]:
            self.batch.extend(self.held.pop(key)())
        for assemble in self.held.values():
            self.batch.extend(assemble())
        return self.taken()

    def _read(self, message: Message) -> None:
        kind, tags = message.need("message type", 35), self._tags
        if kind in _OF_TRADES:
            self._route(self._fields.defined(message))
            return
        what = _REQUESTS.get(kind) or _OTHERS.get(kind, "other messages")
        if kind in _REQUESTS:
            self._orders.request(message)
        elif kind == "d":
            what = "security definitions"
            self._fields.define(message)
        elif kind == "0":
            self._heartbeat(message)
        elif kind == "n":
            raise Unreadable("35=n holds no FIX message in tag 213, and FIXML is not read")
        elif kind not in _OTHERS and message.get(tags.quantity, tags.cross_id):
            raise Unreadable(f"35={kind:.20} is a type that is not read, and this holds a trade")
        self._counts[f"{what} (35={kind:.20})"] += 1

    def _route(self, message: Message) -> None:
        fields, tags, kind = self._fields, self._tags, message.get(35)
        if (amends := fields.amends(message)) == "clearing edit":
            raise NotJudged("clearing edits, which leave the trade as it was")
        if amends and kind != "AE":
            self._amend(message)
            return
        instrument = fields.instrument(self._orders.terms(message) if kind == "8" else message)
        if instrument in ("future", "futures spread"):
            self._other_orders.add(message.get(tags.order_id))
            if kind != "AE" and not fields.is_fill(message):
                raise NotJudged("reports of futures orders that are not fills")
            if instrument == "futures spread":
                self._other_fills.add(message.get(tags.exec_id))
                raise NotJudged("fills of futures spreads, whose legs are reported apart")
            self._add_future(self._orders.terms(message) if kind == "8" else message)
        elif kind == "AE":
            self._capture(message, instrument)
        elif cross := self._cross(message):
            cross.messages.append(message)
            for leg in self._early_legs.pop(message.get(tags.exec_id), ()):
                self._counts["fills of the legs of complex orders"] -= 1
                self._route(leg)
        else:
            self._order(message, instrument)

    def _capture(self, message: Message, instrument: str) -> None:
        tags = self._tags
        if instrument == "unknown" and self._futures.knows(message):
            self._add_future(message)
            return
        is_known = (self._fields.capture_id(message),) in self._cross_of
        if is_known or message.get(tags.cross_id, tags.cross_type):
            try:
                for report in as_execution_reports(message, self._fields, is_known=is_known):
                    self._route(report)
            except Unreadable as reason:
                raise Unreadable(f"a cross in a trade capture report (35=AE): {reason}") from None
        elif instrument == "unknown":
            raise Unreadable("the trade capture report (35=AE) names no instrument or known trade")
        elif (
            instrument != "other" and len(message.entries(tags.side)) > 1 and message.get(828, 829)
        ):
            raise Unreadable(
                "the trade capture report (35=AE) has both sides of an option trade and a trade "
                f"type, but no CrossID ({tags.cross_id}) or CrossType ({tags.cross_type})"
            )
        else:
            raise NotJudged("trade capture reports (35=AE) of neither a cross nor a future")

    def _add_future(self, message: Message) -> None:
        if trade := self._futures.add(message):
            self.held[trade.key] = partial(self._assemble_future, trade)
        else:
            self._counts["messages sent again"] += 1

    def _order(self, message: Message, instrument: str) -> None:
        fields, tags = self._fields, self._tags
        if message.get(35) != "8":
            raise Unreadable(f"no cross id (tag {tags.cross_id})")
        if fields.is_fill(message):
            self._other_fills.add(message.get(tags.exec_id))
        if fields.part(message) == LEG:
            package = message.get(tags.package_id)
            if package and package not in self._other_fills:
                self._early_legs.setdefault(package, []).append(message)
            raise NotJudged("fills of the legs of complex orders")
        self._early_legs.pop(message.get(tags.exec_id), None)
        seen = hash(identity(message))
        if seen in self._reports_seen and "Y" in (message.get(43), message.get(97)):
            raise NotJudged("messages sent again")
        self._reports_seen.add(seen)
        if instrument == "other" or (
            instrument == "unknown" and (message.get(tags.order_id) or "") in self._other_orders
        ):
            self._other_orders.add(message.get(tags.order_id))
            raise NotJudged("reports of stocks and other instruments")
        if instrument == "unknown":
            raise Unreadable("series: it names none, and its order is not in this log")
        self._add_state(self._orders.state(message), message)

    def _add_state(self, state: State, report: Message) -> None:
        name, sources = (state["venue"], state["order_id"]), [report]
        if waiting := self._acknowledged.pop(name, None):
            self.held.pop(("order", *name, waiting[0]["ts"]), None)
            if entry := on_entry(waiting[0], state, report):
                state, sources = entry, [waiting[1], report]
            else:
                self.batch.extend(self._order_record(waiting[0], [waiting[1]]))
        if may_not_have_rested(state, report):
            self._acknowledged[name] = state, report
            self.held["order", *name, state["ts"]] = partial(self._record, state, sources)
            self._order_record(state, sources)
        else:
            self.batch.extend(self._order_record(state, sources))

    def _order_record(self, state: State, sources: list[Message]) -> Batch:
        """It also notes that the sender's feed carries this class."""
        batch = self._record(state, sources)
        for order in (record.event for record in batch.records):
            assert order.type == "order"
            feeds = self._feeds.setdefault(sources[0].get(49), {})
            feeds[order.option_class, order.venue] = order.ts
        return batch

    def _heartbeat(self, message: Message) -> None:
        """The venue's heartbeat shows that its reports are complete. Our own shows nothing."""
        sender = message.get(49)
        if not (sender and sender in self._feeds and message.get(52)):
            return
        ts = self._fields.time(message, 52)
        if ts - self._last_heartbeat.get(sender, 0) < _HEARTBEAT_EVERY:
            return
        self._last_heartbeat[sender] = ts
        for (option_class, venue), last in self._feeds[sender].items():
            if trading_day(last) == trading_day(ts):
                alive = {"type": "heartbeat", "feed": "orders", "class": option_class}
                self.batch.extend(self._record(alive | {"ts": ts, "venue": venue}, [message]))

    def _cross(self, message: Message) -> CrossLog | None:
        """Only some of an order's reports may carry its CrossID."""
        tags, day = self._tags, trading_day(self._fields.time(message))
        ids = (tags.order_id, tags.client_order_id)
        orders = [(day, *pair) for pair in message.pairs if pair[0] in ids and pair[1] != "NONE"]
        if cross_id := message.get(tags.cross_id):
            cross = self._crosses.setdefault((day, cross_id), CrossLog(cross_id, day))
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
        self._hold(cross)
        return cross

    def _hold(self, cross: CrossLog) -> None:
        self.held["cross", cross.cross_id, cross.day] = partial(self._assemble_cross, cross)

    def _amend(self, message: Message) -> None:
        message.need("id of the fill that it amends", self._tags.exec_ref_id)
        if not self._placed(message):
            self.held["amendment", identity(message)] = partial(self._amend_at_last, message)

    def _placed(self, amendment: Message) -> bool:
        """False if the fill that it amends has not been seen."""
        name = amendment.get(self._tags.exec_ref_id)
        if cross := self._cross_of.get((name,)):
            cross.amendments.append(amendment)
            self._cross_of[amendment.get(self._tags.exec_id) or name,] = cross
            self._hold(cross)
        elif self._futures.knows(amendment):
            self._add_future(amendment)
        elif name in self._other_fills:
            self._counts["busts and corrections of ordinary orders' fills"] += 1
        else:
            return False
        return True

    def _amend_at_last(self, message: Message) -> Batch:
        try:
            if self._placed(message):
                return Batch()
            if self._fields.instrument(message) == "future":
                self._add_future(message)
                return Batch()
            name = message.get(self._tags.exec_ref_id)
            raise Unreadable(
                f"it amends the fill {name}, which is not in this log; join the logs into one file"
            )
        except Unreadable as reason:
            return _rejected(str(reason), [message])

    def _assemble_future(self, trade: Trade) -> Batch:
        self._note_links()
        batch = Batch()
        for version in trade.versions():
            batch.extend(self._record(version, trade.messages))
        return batch

    def _assemble_cross(self, cross: CrossLog) -> Batch:
        self._note_links()
        batch, assembly, sources = Batch(), CrossAssembly(self._fields, cross), cross.messages
        try:
            if cause := self._spoiled.get(cross.cross_id):
                raise Unreadable(f"not all of it could be read: {cause}")
            for version in assembly.versions():
                batch.extend(self._record(version, sources))
                sources = cross.amendments
        except NoCross as what:
            self._counts[str(what)] += 1
        except Unreadable as reason:
            captured = " in a trade capture report" * (b"35=AE" in sources[0].raw)
            batch.extend(_rejected(f"cross {cross.cross_id}{captured}: {reason}", sources))
        assumed = "crosses with no package report, whose origin was told by its first leg's side"
        self._counts[assumed] += assembly.origin_assumed
        return batch

    def _note_links(self) -> None:
        if not (self._tags.link_id or self._tags.futures_link_id):
            self._reading.note("no link ids were read: name link_id under [files.fix.tags]")

    @staticmethod
    def _record(fields: dict[str, Any], sources: Sequence[Message]) -> Batch:
        try:
            event = parse_event(fields)
        except Unreadable as reason:
            return _rejected(str(reason), sources)
        assert event.type != "nbbo" and event.type != "book"
        return Batch([Record.of(event, sources[0].place, _joined(sources))], read=1)


def _rejected(reason: str, sources: Sequence[Message]) -> Batch:
    return Batch(rejects=[Reject(sources[0].place, reason, _joined(sources))], read=1)


def _joined(sources: Sequence[Message]) -> bytes:
    return b"\n".join(dict.fromkeys(message.raw for message in sources))
