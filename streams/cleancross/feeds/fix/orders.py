"""An option order followed through its requests and reports, to its successive states.

Instructions such as Post Only are on the request, and a report leaves out what has not changed.
So each order keeps its terms, and each message is laid over them.
"""

from dataclasses import dataclass, field
from typing import Any

from cleancross.feeds.fix.fields import FIRM_TAGS, Fields, coded, compression_kind
from cleancross.feeds.fix.messages import Message
from cleancross.model.events import UNKNOWN_CAPACITY
from cleancross.model.fields import OPPOSITE
from cleancross.model.parsing import Unreadable
from cleancross.model.prices import format_price, parse_count, parse_price

State = dict[str, Any]
_Name = tuple[int, str | None, str | None]  # the tag of an id, a venue, and the id

_STATUSES = {
    **dict.fromkeys("015DFL", "resting"),
    "2": "executed",
    **dict.fromkeys("349C", "cancelled"),
    "8": "rejected",
}
_NO_CHANGE = ("6", "7", "A", "B", "E", "I")  # pending, stopped, calculated or a status reply
_LASTING, _IMMEDIATE, _AUCTION_ONLY = ("1", "6"), ("3", "4"), ("2", "7")
_STOPS = ("3", "4")
_SESSIONS = {"R": "rth", "B": "rth_curb", "A": "all"}
_HANDLINGS = {
    **dict.fromkeys("SM", "slide"),
    **dict.fromkeys("Pm", "price_adjust"),
    "R": "cancel_back",
    "V": "",  # the port's default
}
_WORKING, _DISPLAYED, _ORIGINAL_ID = 9690, 9691, 41
_OF_ONE_REPORT = (14, 17, 20, 30, 31, 32, 39, 52, 60, 142, 150, 151, 636, 851, 9730)


class NotJudged(Exception):
    """The report is sound, but gives no state to judge. The message says what it is."""


@dataclass
class _Order:
    order_id: str
    terms: Message
    requested: bool  # its request is in the log, so an absent instruction was not given
    triggered: bool = False
    names: list[_Name] = field(default_factory=list)


class OrderLog:
    def __init__(self, fields: Fields) -> None:
        self._fields, self._tags = fields, fields.tags
        self._requests: dict[str | None, Message] = {}
        self._open: dict[_Name, _Order] = {}

    def request(self, message: Message) -> None:
        """A new order or a replace. It counts only once a report answers it."""
        self._requests[message.need("client order id", self._tags.client_order_id)] = message

    def terms(self, report: Message) -> Message:
        """The report, with all that is known of its order."""
        request = self._requests.get(report.get(self._tags.client_order_id))
        order = self._find(report, request)
        known = (terms for terms in (request, order and order.terms) if terms)
        return report.over(*(terms.but({self._tags.side: None}) for terms in known))

    def _venue_id(self, report: Message) -> str | None:
        # A rejected order is never given an OrderID.
        name = report.get(self._tags.order_id)
        return None if (name or "NONE").upper() in ("NONE", "0") else name

    def _find(self, report: Message, request: Message | None) -> _Order | None:
        """A replace may give the order a new OrderID, and then names its old ClOrdID."""
        tags, venue = self._tags, self._fields.named_venue(report)
        replaced = report.get(_ORIGINAL_ID) or (request.get(_ORIGINAL_ID) if request else None)
        names = [(tags.order_id, self._venue_id(report)), (tags.client_order_id, replaced)]
        if not self._venue_id(report) and self._fields.change(report) != "8":
            names.append((tags.client_order_id, report.get(tags.client_order_id)))
        for tag, name in names:
            order = self._open.get((tag, venue, name)) or self._open.get((tag, None, name))
            if order and (not venue or self._fields.named_venue(order.terms) in (None, venue)):
                return order
        return None

    def state(self, report: Message) -> State:
        fields, tags = self._fields, self._tags
        change = fields.change(report) or report.need("execution type", tags.exec_type)
        if change in _NO_CHANGE:
            raise NotJudged("reports of orders that are pending or unchanged")
        status = coded("execution type", change, _STATUSES)
        request = self._requests.pop(report.get(tags.client_order_id), None)
        order = self._find(report, request)
        if order and change == "8" and (report.get(_ORIGINAL_ID) or report.get(39) in ("0", "1")):
            raise NotJudged("rejected requests to change an order")
        if order and change == "3" and order.terms.get(59) in _LASTING:
            raise NotJudged("reports of orders that are pending or unchanged")
        if order and change == "0" and not (report.get(_ORIGINAL_ID) or order.terms.get(99)):
            request = request or (order.terms if order.requested else None)
            self._forget(order)  # ids start again each day
            order = None
        order = self._updated(order, report, request)
        left = _left(report.over(order.terms)) if status == "resting" else 0
        if status == "resting" and not left:
            status = "executed" if fields.is_fill(report) else "cancelled"
        if status == "resting":
            self._remember(order, report)
        else:
            self._forget(order)
        return self._state(order, report, status, left)

    def _updated(self, order: _Order | None, report: Message, request: Message | None) -> _Order:
        tags = self._tags
        terms = report.over(*filter(None, [request]))
        if order is None:
            name = self._venue_id(report) or report.need("order id", tags.client_order_id)
            order = _Order(name, terms, request is not None)
        else:
            earlier = order.terms
            if terms.get(44) not in (None, earlier.get(44)) or terms.get(_WORKING):
                earlier = earlier.but({_WORKING: None, _DISPLAYED: None})
            terms = terms.over(earlier)
        # One of each tag is kept, except in the groups of legs and parties.
        groups = [
            next((m for m in (report, request, order.terms) if m and m.get(*starts)), report)
            for starts in ((600, 654), (448,))
        ]
        repeating = ({*range(600, 625), 654, 1358}, {448, 452})
        left_out = set(_OF_ONE_REPORT).union(*repeating)
        single = {
            tag: value for tag, value in reversed(terms.pairs) if value and tag not in left_out
        }
        kept = Message(report.place, b"", tuple(single.items()))
        order.terms = kept.over(*map(Message.only, groups, repeating))
        order.triggered |= (
            self._fields.is_fill(report)
            or self._fields.change(report) == "L"
            or report.get(636) == "Y"
            or _is_set(report.get(_DISPLAYED))
        )
        return order

    def _remember(self, order: _Order, report: Message) -> None:
        ids = self._tags.order_id, self._tags.client_order_id
        venues = {None, self._fields.named_venue(order.terms)}
        for name in ((tag, venue, report.get(tag)) for tag in ids for venue in venues):
            if name[2] and self._open.get(name) is not order:
                self._open[name] = order
                order.names.append(name)

    def _forget(self, order: _Order) -> None:
        for name in order.names:
            if self._open.get(name) is order:
                del self._open[name]

    def _state(self, order: _Order, report: Message, status: str, left: int) -> State:
        fields, terms = self._fields, self._fields.defined(order.terms)
        if compression_kind(terms):
            raise NotJudged("reports of Compression orders with no CrossID, so no cross to judge")
        if not terms.get(44) or (terms.get(59) in _IMMEDIATE and status == "resting"):
            raise NotJudged("reports of orders that are unpriced or immediate")
        venue, instructions = fields.venue(terms), (terms.get(18) or "").split()
        is_stop = terms.get(40) in _STOPS or (not terms.get(40) and _is_set(terms.get(99)))
        off_the_book = terms.get(59) in _AUCTION_ONLY or report.get(142) == "F"
        state: State = {
            "type": "order",
            "ts": fields.time(report),
            "order_id": order.order_id,
            "venue": venue,
            "status": status,
            "price": terms.get(44),
            "quantity": 0 if off_the_book else left,
            "capacity": fields.capacity(terms),
            "firm": fields.firm(terms) or terms.get(*FIRM_TAGS) or fields.own_firm,
            "time_in_force": "gtc" if terms.get(59) in _LASTING else "day",
            "post_only": "6" in instructions or (terms.get(9303) or "").startswith("P"),
            "handling": coded("DisplayIndicator (9479)", terms.get(9479) or "V", _HANDLINGS)
            or fields.settings.handling,
            "awaiting_trigger": is_stop and not order.triggered,
            "executed_price": report.get(self._tags.price) if fields.is_fill(report) else None,
        }
        if "G" in instructions and state["capacity"] == "C":
            fields.reading.note(
                "customers' all-or-none orders are hidden, so their priority is unknown"
            )
            state["capacity"] = UNKNOWN_CAPACITY
        if code := terms.get(22017) or ("R" if order.requested and venue == "CBOE" else None):
            state["sessions"] = coded("SessionEligibility (22017)", code, _SESSIONS)
        if fields.instrument(terms) == "package":
            return state | self._package(terms, status)
        if status == "resting":
            prices = {"ranked_price": terms.get(_WORKING), "display_price": terms.get(_DISPLAYED)}
            state |= {name: price for name, price in prices.items() if _is_set(price)}
        return state | {"series": fields.series(terms), "side": fields.side(terms)}

    def _package(self, terms: Message, status: str) -> State:
        """To sell a package is to take the other side of each leg, for the opposite price."""
        fields, entries = self._fields, self._fields.legs(terms)
        if not entries and status != "resting":
            raise NotJudged("reports that end a complex order whose legs are not given")
        if not entries:
            raise Unreadable(
                f"series: the legs of the complex order in {terms.get(self._tags.symbol)} are in "
                "neither its request (35=AB) nor a security definition (35=d) in this log"
            )
        if any((leg.get(608) or "")[:1] == "E" or leg.get(609) == "CS" for leg in entries):
            raise NotJudged("reports of complex orders with a stock leg")
        is_bought = not terms.get(self._tags.side) or fields.side(terms) == "buy"
        legs = []
        for leg in entries:
            side = fields.side(leg, 624)
            series, taken = fields.series(leg, leg=True), side if is_bought else OPPOSITE[side]
            legs.append({"series": series, "side": taken, "ratio": leg.get(623) or 1})
        try:
            price = parse_price(terms.get(44)) * (1 if is_bought else -1)
        except ValueError as error:
            raise Unreadable(f"price: {error}") from None
        return {"legs": legs, "price": format_price(price), "executed_price": None}


def may_not_have_rested(state: State, report: Message) -> bool:
    """A venue acknowledges an order before it trades or cancels it on entry.

    That matters only where the first state is judged. A display price shows that it was booked.
    """
    is_judged = state["post_only"] or state["handling"] == "cancel_back"
    is_new = report.get(150, 39) in ("0", "5") and state["status"] == "resting"
    return is_judged and is_new and "display_price" not in state


def on_entry(acknowledged: State, state: State, report: Message) -> State | None:
    """The one state that an acknowledgement and the next report make, if both are of its entry."""
    at_once = state["ts"] == acknowledged["ts"] and not report.get(_ORIGINAL_ID)
    removed = (report.get(9730) or "")[:1] == "R" or report.get(851) == "2"
    if state["executed_price"] and (at_once or removed):
        return state | {"ts": acknowledged["ts"], "status": "executed"}
    return state if at_once and state["status"] == "cancelled" else None


def _is_set(price: str | None) -> bool:
    return bool(price and price.strip("0."))


def _left(report: Message) -> int:
    try:
        if report.get(151):
            return parse_count(report.get(151))
        return parse_count(report.need("open quantity", 151, 38)) - parse_count(report.get(14) or 0)
    except ValueError as error:
        raise Unreadable(f"quantity: {error}") from None
