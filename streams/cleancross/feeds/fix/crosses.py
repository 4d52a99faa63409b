"""The messages that share a CrossID, to one cross and its amended form."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cleancross.feeds.fix.fields import FILLS, LEG, PACKAGE, Fields, coded
from cleancross.feeds.fix.messages import Message, identity
from cleancross.feeds.tables import joining
from cleancross.model.parsing import Unreadable

_KINDS = {"2": "qcc", "4": "compression", "5": "rfc"}
_AUCTIONS = ("1", "3")
_EFFECTS = {"O": "open", "C": "close"}


@dataclass
class _Fill:
    ids: set[str | None]  # its ExecID, its package's, and those of its corrections
    order: object
    row: dict[str, Any]


@dataclass
class CrossLog:
    cross_id: str
    messages: list[Message] = field(default_factory=list)
    amendments: list[Message] = field(default_factory=list)


class NoCross(Exception):
    """The messages are sound, but there is nothing in them to judge."""


class CrossAssembly:
    def __init__(self, fields: Fields, log: CrossLog) -> None:
        self._fields, self._tags, self._log = fields, fields.tags, log
        self._whole = log.messages[0].over(*log.messages[1:])
        self.origin_assumed = False

    def versions(self) -> Iterator[dict[str, Any]]:
        """As it traded, and then as it stands after every bust and correction."""
        code = self._whole.need("cross type", self._tags.cross_type)
        kinds = _KINDS | self._fields.settings.cross_types
        if code in _AUCTIONS and code not in kinds:
            raise NoCross("auctions, which are exposed and so not judged")
        shared = {
            "cross_id": self._log.cross_id,
            "kind": coded("cross type", code, kinds),
            "venue": self._fields.settings.venue,
            "link_id": self._whole.get(self._tags.link_id),
        }
        fills = self._fills()
        original = joining.cross([shared | fill.row for fill in fills])
        yield original
        if amendments := list({identity(m): m for m in self._log.amendments}.values()):
            standing = [shared | fill.row for fill in self._amended(fills, amendments)]
            final = joining.cross(standing) if standing else original | {"status": "busted"}
            yield final | {"ts": original["ts"], "revision": len(amendments)}

    def _order(self, message: Message) -> object:
        return message.get(self._tags.order_id, self._tags.client_order_id)

    def _fills(self) -> list[_Fill]:
        fields, tags = self._fields, self._tags
        reports = [m for m in self._log.messages if m.get(35) == "8"]
        traded = [m for m in reports if m.get(tags.exec_type) in FILLS and m.get(20) != "3"]
        if not traded:
            raise NoCross("crosses that did not trade")
        unique = {identity(m): m for m in traded if m.get(tags.reporting_type) != PACKAGE}
        if not unique:
            raise Unreadable("the log has its package fills, but not the legs' (442=2)")
        parents = [m for m in reports if m.get(tags.reporting_type) != LEG]
        fills: list[_Fill] = []
        sides: dict[object, str] = {}  # of each order as a whole
        for message in unique.values():
            package = message.get(tags.package_id)
            packages = [m for m in parents if package and m.get(tags.exec_id) == package]
            own = [m for m in packages if self._order(m) == self._order(message)] or packages[:1]
            own += [m for m in parents if self._order(m) and self._order(m) == self._order(message)]
            party = message.over(*own)
            row = {
                "ts": fields.time(message),
                "series": fields.series(message),
                "side": fields.side(message),
                "price": message.need("price", tags.price),
                "quantity": message.need("quantity", tags.quantity),
                "firm": fields.firm(party) or fields.settings.firm or party.need("firm", tags.firm),
                "capacity": party.need("capacity", tags.capacity).upper(),
                "account": party.get(tags.account),
                "effect": _EFFECTS.get(message.get(tags.effect) or ""),
            }
            order = self._order(party) or package, row["firm"], row["capacity"], row["account"]
            if message.get(tags.reporting_type) != LEG:
                own = [message]
            if side := fields.side(own[0]) if own else self._side_as_ordered(party):
                sides[order] = side
            fills.append(_Fill({message.get(tags.exec_id), package} - {None}, order, row))
        origin = self._origin(fills, sides)
        for fill in fills:
            fill.row["role"] = "origin" if fill.order in origin else "contra"
            if any(other.order == fill.order and not other.row["effect"] for other in fills):
                fill.row["effect"] = None
        for fill in fills:
            fill.row = {name: value for name, value in fill.row.items() if value is not None}
        return fills

    def _side_as_ordered(self, party: Message) -> str | None:
        """From the New Order Cross, which lists each side and then its orders."""
        wanted = self._tags.client_order_id, party.get(self._tags.client_order_id)
        for message in self._log.messages:
            for side in message.entries(self._tags.side) if message.get(35) != "8" else ():
                if wanted in side.pairs:
                    return self._fields.side(side)
        return None

    def _origin(self, fills: list[_Fill], sides: dict[object, str]) -> set[object]:
        """The orders on the side that CrossPrioritization names."""
        origin_side = self._fields.side(self._whole, self._tags.origin_side)
        first = [fill for fill in fills if fill.row["series"] == fills[0].row["series"]]
        if not sides:
            self.origin_assumed = True
            return {fill.order for fill in first if fill.row["side"] == origin_side}
        known = next((fill for fill in first if fill.order in sides), None)
        if known is None:
            raise Unreadable("its orders do not all trade the same legs")
        is_origin = sides[known.order] == origin_side
        return {f.order for f in first if (f.row["side"] == known.row["side"]) == is_origin}

    def _amended(self, fills: list[_Fill], amendments: list[Message]) -> list[_Fill]:
        changes: dict[int, dict[str, str] | None] = {}  # None is a bust
        for message in amendments:
            bust = self._fields.amends(message) == "bust"
            named = [i for i, f in enumerate(fills) if message.get(self._tags.exec_ref_id) in f.ids]
            if not bust and len({fills[index].row["series"] for index in named}) != 1:
                continue  # a package's correction comes again for each leg
            for index in named:
                fills[index].ids.add(message.get(self._tags.exec_id))
                earlier = changes.get(index, {})
                gone = bust or earlier is None
                changes[index] = None if gone else (earlier or {}) | self._fields.corrected(message)
        if not changes:
            raise Unreadable("its package is corrected, but the log does not say on which leg")
        for index, change in list(changes.items()):
            changes |= dict.fromkeys(_other_side(fills, index, changes), change)
        kept = ((fill, changes.get(index, {})) for index, fill in enumerate(fills))
        return [_Fill(f.ids, f.order, f.row | change) for f, change in kept if change is not None]


def _other_side(fills: list[_Fill], index: int, changes: dict[int, Any]) -> list[int]:
    """A trade is amended for both parties, though the log may say so for only one."""
    row = fills[index].row
    facing = [
        at
        for at, fill in enumerate(fills)
        if fill.row["series"] == row["series"] and fill.row["role"] != row["role"]
    ]
    same_size = [at for at in facing if fills[at].row["quantity"] == row["quantity"]]
    if any(at in changes for at in same_size or facing):
        return []
    return same_size[:1] or (facing if row["role"] == "origin" else [])
