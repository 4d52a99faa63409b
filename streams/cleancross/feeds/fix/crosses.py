"""The messages that share a CrossID, to one cross and its amended form."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from cleancross.feeds.fix.fields import (
    FIRM_TAGS,
    LEG,
    PACKAGE,
    Fields,
    coded,
    compression_kind,
)
from cleancross.feeds.fix.messages import Message, identity
from cleancross.feeds.tables import joining
from cleancross.feeds.tables.reader import series_of
from cleancross.model.fields import OPPOSITE
from cleancross.model.parsing import Unreadable
from cleancross.model.prices import parse_count
from cleancross.model.series import parse_series

_KINDS = {"2": "qcc", "4": "compression", "5": "rfc"}
_AUCTIONS = ("1", "3")
_OF_A_SIDE = (11, 37, 439, 447, 448, 452, 453, 1009)
_EFFECTS = {"O": "open", "C": "close"}


@dataclass
class _Fill:
    ids: set[str | None]  # its ExecID, its package's, and those of its corrections
    order: object
    row: dict[str, Any]
    party: Message  # its report, with what its package and its order add


@dataclass
class CrossLog:
    cross_id: str
    day: date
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
        on_the_floor = any(message.get(142) == "F" for message in self._log.messages)
        shared = {
            "cross_id": self._log.cross_id,
            "kind": self._kind(),
            "channel": "floor" if on_the_floor else "electronic",
            "venue": self._fields.venue(self._whole),
            "link_id": self._whole.get(self._tags.link_id),
        }
        fills = self._fills()
        original = joining.cross([shared | fill.row for fill in fills])
        yield original
        if amendments := list({identity(m): m for m in self._log.amendments}.values()):
            standing = [shared | fill.row for fill in self._amended(fills, amendments)]
            final = joining.cross(standing) if standing else original | {"status": "busted"}
            yield final | {"ts": original["ts"], "revision": len(amendments)}

    def _kind(self) -> str:
        tag, kinds = self._tags.cross_type, _KINDS | self._fields.settings.cross_types
        if not self._whole.get(tag) and (kind := compression_kind(self._whole)):
            return kind
        code = self._whole.need("cross type", tag)
        if code in _AUCTIONS and code not in kinds:
            raise NoCross("auctions, which are exposed and so not judged")
        return coded("cross type", code, kinds)

    def _order(self, message: Message) -> object:
        return message.get(self._tags.order_id, self._tags.client_order_id)

    def _fills(self) -> list[_Fill]:
        fields, tags = self._fields, self._tags
        reports = [m for m in self._log.messages if m.get(35) == "8"]
        traded = [m for m in reports if fields.is_fill(m) and m.get(167) not in ("CS", "EQ")]
        if not traded:
            raise NoCross("crosses that did not trade")
        unique = {identity(m): m for m in traded if fields.part(m) != PACKAGE}
        if not unique:
            raise Unreadable("the log has its package fills, but not the legs' (442=2)")
        parents = [m for m in reports if fields.part(m) != LEG]
        fills: list[_Fill] = []
        sides: dict[object, str] = {}  # of each order as a whole
        for message in unique.values():
            package = message.get(tags.package_id)
            packages = [m for m in parents if package and m.get(tags.exec_id) == package]
            own = [m for m in packages if self._order(m) == self._order(message)] or packages[:1]
            own += [m for m in parents if self._order(m) and self._order(m) == self._order(message)]
            party = message.over(*own, *self._as_ordered(message.over(*own)))
            row = {
                "ts": fields.time(message),
                "series": fields.series(message),
                "side": fields.side(message),
                "price": message.need("price", tags.price),
                "quantity": message.need("quantity", tags.quantity),
                "capacity": fields.capacity(party),
                "account": party.get(tags.account),
                "effect": _EFFECTS.get(message.get(tags.effect) or ""),
            }
            named = fields.firm(party), *map(party.get, FIRM_TAGS)
            order = self._order(party) or (package, row["capacity"], row["account"], *named)
            order = order, fields.firm(party)
            if fields.part(message) != LEG:
                own = [message]
            if whole := [m for m in (*own, *self._as_ordered(party)) if m.get(tags.side)]:
                sides[order] = fields.side(whole[0])
            fills.append(_Fill({message.get(tags.exec_id), package} - {None}, order, row, party))
        origin, firm_tag = self._origin(fills, sides), _tag_that_names_the_parties(fills)
        for fill in fills:
            fill.row["role"] = "origin" if fill.order in origin else "contra"
            firm = (
                fields.firm(fill.party) or fill.party.get(firm_tag, *FIRM_TAGS) or fields.own_firm
            )
            if firm is None:
                raise Unreadable(f"no firm (tag {tags.firm}, 115, 128 or 439); give --firm")
            fill.row["firm"] = firm
            if any(other.order == fill.order and not other.row["effect"] for other in fills):
                fill.row["effect"] = None
        for fill in fills:
            fill.row = {name: value for name, value in fill.row.items() if value is not None}
        return fills

    def _as_ordered(self, party: Message) -> list[Message]:
        """Its entry in the New Order Cross, which lists each side and then that side's orders."""
        tags = self._tags
        wanted = tags.client_order_id, party.get(tags.client_order_id)
        requests = (message for message in self._log.messages if message.get(35) != "8")
        for side in (side for request in requests for side in request.entries(tags.side)):
            if wanted in side.pairs:
                several = sum(tag == tags.client_order_id for tag, _ in side.pairs) > 1
                return [side.only([tags.side]) if several else side]
        return []

    def _origin(self, fills: list[_Fill], sides: dict[object, str]) -> set[object]:
        """The orders on the side that CrossPrioritization names."""
        self._whole.need("origin's side", self._tags.origin_side)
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
        return [_corrected(fill, change) for fill, change in kept if change is not None]


def _corrected(fill: _Fill, change: dict[str, str]) -> _Fill:
    row = fill.row | change
    if "strike" in change:
        series = parse_series(row["series"])
        try:
            row["series"] = series_of(series.root, series.expiry, series.right, change["strike"])
        except ValueError as error:
            raise Unreadable(f"corrected strike: {error}") from None
    return replace(fill, row=row)


def _tag_that_names_the_parties(fills: list[_Fill]) -> int | None:
    """One that varies, since a header tag may name the entering firm on every report."""
    return next((tag for tag in FIRM_TAGS if len({f.party.get(tag) for f in fills}) > 1), None)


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


def as_execution_reports(report: Message, fields: Fields, *, is_known: bool) -> list[Message]:
    """A trade capture report of a cross, as the fills, bust or corrections that it amounts to.

    `is_known` says whether the trade was reported before. If not, a replace is its first report.
    """
    tags, change = fields.tags, fields.capture_change(report)
    trade_id = fields.capture_id(report)
    if change == "bust":
        return [report.but({35: "8", tags.exec_type: "H", tags.exec_ref_id: trade_id})]
    sides = report.entries(tags.side)
    if not sides:
        raise Unreadable("the trade capture report (35=AE) of this cross has no sides (tag 552)")
    # The last side runs on into the tags that follow the group, and those are everyone's.
    of_a_party = {tags.side, tags.firm, tags.capacity, tags.account, tags.effect, *_OF_A_SIDE}
    shared = report.but(dict.fromkeys(of_a_party))
    shared = shared.but({35: "8", 20: None, tags.exec_type: "F", tags.package_id: trade_id})
    legs = fields.legs(report) if fields.part(report) != LEG else []
    reports = []
    for side in sides:
        who = side.get(tags.order_id, tags.client_order_id) or fields.firm(side) or ""
        order = f"{side.get(tags.side)}/{who}/{side.get(tags.account)}"
        fill = side.only(of_a_party).over(shared).but({tags.order_id: order})
        fill = fill.but({tags.quantity: side.get(1009) or report.get(tags.quantity)})
        if legs:
            reports.append(fill.but({tags.reporting_type: PACKAGE, tags.exec_id: trade_id}))
        for one in [_leg_fill(fill, leg, fields) for leg in legs] or [fill]:
            name = f"{trade_id}/{order}/{fields.series(one)}"
            one = one.but({tags.exec_id: name})
            if change == "correction" and is_known:
                one = one.but({tags.exec_type: "G", tags.exec_ref_id: name})
            reports.append(one)
    return reports


def _leg_fill(package: Message, leg: Message, fields: Fields) -> Message:
    """Legs are written as the buyer of the package trades them."""
    tags, side = fields.tags, fields.side(leg, 624)
    if not leg.get(637, 566):
        raise Unreadable("a leg of this trade capture report (35=AE) has no price (tag 637)")
    if fields.side(package) == "sell":
        side = OPPOSITE[side]
    try:
        units = parse_count(package.need("quantity", tags.quantity))
        quantity = units * parse_count(leg.get(623) or 1)
    except ValueError as error:
        raise Unreadable(f"quantity: {error}") from None
    return package.but(
        {
            tags.reporting_type: LEG,
            167: "OPT",
            tags.symbol: fields.series(leg, leg=True),
            tags.side: "1" if side == "buy" else "2",
            tags.price: leg.get(637, 566),
            tags.quantity: str(quantity),
        }
    )
