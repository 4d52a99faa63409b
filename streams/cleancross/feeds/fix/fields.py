"""The facts in a FIX message, as the contract spells them."""

import re
from collections.abc import Mapping
from contextlib import suppress

from cleancross.feeds.fix.messages import Message
from cleancross.feeds.settings import Conventions, FixSettings
from cleancross.feeds.tables.reader import series_of
from cleancross.feeds.tables.times import TimeParser, parse_date
from cleancross.model.parsing import Unreadable
from cleancross.model.series import futures_root, series_symbol

FILLS = ("1", "2", "F")
LEG, PACKAGE = "2", "3"
OPPOSITE = {"buy": "sell", "sell": "buy"}

_SIDES = {"1": "buy", "2": "sell", "5": "sell", "6": "sell", "B": "buy", "C": "sell"}
_RIGHTS = {"0": "P", "1": "C"}
_MONTH_LETTERS = "FGHJKMNQUVXZ"
# The tags of an instrument, and their twins in a leg of a package.
_LEG_TAGS = {55: 600, 48: 602, 200: 610, 541: 611, 202: 612, 201: 1358, 461: 608}


def coded(what: str, code: str, meanings: Mapping[str, str]) -> str:
    if code not in meanings:
        raise Unreadable(f"{code[:20]!r} is not a {what} that we know ({', '.join(meanings)})")
    return meanings[code]


class Fields:
    def __init__(self, settings: FixSettings) -> None:
        self.settings = settings
        self.tags = settings.tags
        self._moments = TimeParser(Conventions(timezone="UTC"))

    def time(self, message: Message) -> int:
        try:
            return self._moments.parse(message.need("time", self.tags.time, 52))
        except ValueError as error:
            raise Unreadable(f"ts: {error}") from None

    def side(self, message: Message, tag: int | None = None) -> str:
        return coded("side", message.need("side", tag or self.tags.side), _SIDES)

    def firm(self, message: Message) -> str | None:
        parties = {party.get(452): party.get(448) for party in reversed(message.entries(448))}
        roles = (parties.get(str(role)) for role in self.settings.party_roles)
        return message.get(self.tags.firm) or next(filter(None, roles), None)

    def amends(self, message: Message) -> str | None:
        """`bust` or `correction`, if the message is one."""
        kind = message.get(self.tags.exec_type)
        if message.get(20) == "1" or kind == "H":
            return "bust"
        if message.get(20) == "2" or kind == "G":
            return "correction"
        if message.get(35) == "UCC":
            changed = message.get(self.tags.corrected_price, self.tags.corrected_quantity)
            return "correction" if changed else "bust"
        return None

    def corrected(self, message: Message) -> dict[str, str]:
        """In a UCC, the last price and size are the old ones."""
        tags, new = self.tags, message.get(35) != "UCC"
        price = message.get(tags.corrected_price, tags.price if new else None)
        quantity = message.get(tags.corrected_quantity, tags.quantity if new else None)
        if not (price or quantity):
            raise Unreadable(f"a correction with no new price (tag {tags.corrected_price}) or size")
        return {name: v for name, v in (("price", price), ("quantity", quantity)) if v}

    def series(self, message: Message, *, leg: bool = False) -> str:
        def get(tag: int) -> str:
            return (
                message.get(_LEG_TAGS[tag] if leg else self.tags.symbol if tag == 55 else tag) or ""
            )

        for symbol in (get(55), get(48)):
            with suppress(ValueError):
                return series_symbol(symbol)
        expiry = get(541) or get(200)
        if len(expiry) == 6 and not leg:
            expiry += (message.get(205) or "").zfill(2)
        right = _RIGHTS.get(get(201)) or {"OC": "C", "OP": "P"}.get(get(461)[:2])
        if not (get(55) and re.fullmatch(r"\d{8}", expiry) and right and get(202)):
            raise Unreadable("series: give an OSI symbol in tag 55, or 55, 200, 205, 201 and 202")
        try:
            return series_of(get(55), parse_date(expiry, "ymd"), right, get(202))
        except ValueError as error:
            raise Unreadable(f"series: {error}") from None

    def is_option(self, message: Message) -> bool:
        if message.get(167) in ("FUT", "CS"):
            return False
        with suppress(ValueError):
            return bool(series_symbol(message.get(self.tags.symbol)))
        return bool(message.get(201, 202, 612)) or message.get(167) == "OPT"

    def futures_symbol(self, message: Message) -> str | None:
        """None if the message is not about one futures contract."""
        if message.get(167) not in (None, "FUT") or self.is_option(message):
            return None
        if message.get(167) is None and message.get(555, self.tags.cross_type):
            return None  # the id of a package may look like a futures symbol
        names = [name.upper() for tag in (self.tags.symbol, 107, 48) if (name := message.get(tag))]
        for name in names:
            with suppress(ValueError):
                return futures_root(name) and name
        month = re.match(r"\d\d(\d\d)(0[1-9]|1[0-2])", message.get(200, 541) or "")
        if names and month:
            return f"{names[0]}{_MONTH_LETTERS[int(month[2]) - 1]}{month[1]}"
        if message.get(167) == "FUT":
            raise Unreadable(
                "symbol: give one like ESH1 in tag 55, or a root with its month in 200"
            )
        return None
