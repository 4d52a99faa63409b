"""Execution reports of ordinary option orders, to each order's state."""

from typing import Any

from cleancross.feeds.fix.fields import FILLS, OPPOSITE, Fields, coded
from cleancross.feeds.fix.messages import Message
from cleancross.model.parsing import Unreadable
from cleancross.model.prices import format_price, parse_count, parse_price

_STATUSES = {
    **dict.fromkeys("015DF", "resting"),
    "2": "executed",
    **dict.fromkeys("34C", "cancelled"),
    "8": "rejected",
}
_NO_CHANGE = ("6", "A", "E", "I")  # pending, or an answer to a query
_LASTING, _IMMEDIATE = ("1", "6"), ("3", "4")


class OrderLog:
    def __init__(self, fields: Fields) -> None:
        self._fields, self._tags = fields, fields.tags
        self._open: dict[str, Message] = {}  # later reports leave out what has not changed

    def _id(self, report: Message) -> str:
        # A rejected order is never given an OrderID.
        named = (report.get(self._tags.order_id) or "NONE").upper() not in ("NONE", "0")
        return report.need("order id", self._tags.order_id if named else self._tags.client_order_id)

    def knows(self, report: Message) -> bool:
        return report.get(self._tags.order_id, self._tags.client_order_id) in self._open

    def state(self, report: Message) -> dict[str, Any] | None:
        """None where there is no priced order that rests or has traded."""
        fields, tags = self._fields, self._tags
        change = report.need("execution type", tags.exec_type)
        if change in _NO_CHANGE:
            return None
        order_id = self._id(report)
        earlier = self._open.pop(order_id, None)
        order = report.over(earlier) if earlier else report
        status = coded("execution type", change, _STATUSES)
        left = _left(report) if status == "resting" else 0
        if status == "resting" and not left:
            status = "executed" if change in FILLS else "cancelled"
        if status == "resting":
            self._open[order_id] = (
                report.over(earlier) if earlier and change == "5" else earlier or report
            )
        if not order.get(44) or (order.get(59) in _IMMEDIATE and status == "resting"):
            return None
        side = fields.side(order)
        state: dict[str, Any] = {
            "type": "order",
            "ts": fields.time(report),
            "order_id": order_id,
            "venue": fields.settings.venue,
            "status": status,
            "price": order.get(44),
            "quantity": left,
            "capacity": order.need("capacity", tags.capacity),
            "firm": fields.firm(order) or fields.settings.firm,
            "time_in_force": "gtc" if order.get(59) in _LASTING else "day",
            "post_only": "6" in (order.get(18) or "").split() or order.get(9303) == "P",
            "executed_price": report.get(tags.price) if change in FILLS else None,
        }
        if legs := report.entries(600, 654) or (earlier.entries(600, 654) if earlier else []):
            return state | self._package(legs, side, order)
        return state | {"series": fields.series(order), "side": side}

    def _package(self, entries: list[Message], side: str, order: Message) -> dict[str, Any]:
        """To sell a package is to take the other side of each leg, for the opposite price."""
        legs = []
        for entry in entries:
            leg_side = self._fields.side(entry, 624)
            series = self._fields.series(entry, leg=True)
            taken = leg_side if side == "buy" else OPPOSITE[leg_side]
            legs.append({"series": series, "side": taken, "ratio": entry.get(623) or 1})
        try:
            price = parse_price(order.get(44)) * (1 if side == "buy" else -1)
        except ValueError as error:
            raise Unreadable(f"price: {error}") from None
        return {"legs": legs, "price": format_price(price), "executed_price": None}


def _left(report: Message) -> int:
    try:
        if report.get(151):
            return parse_count(report.get(151))
        return parse_count(report.need("open quantity", 151, 38)) - parse_count(report.get(14) or 0)
    except ValueError as error:
        raise Unreadable(f"quantity: {error}") from None
