"""The facts in a FIX message, as the contract spells them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal, get_args

from cleancross.feeds.fix.messages import Message
from cleancross.feeds.settings import Conventions
from cleancross.feeds.source import Reading
from cleancross.feeds.tables.reader import series_of
from cleancross.feeds.tables.times import TimeParser, parse_date
from cleancross.feeds.tables.values import is_osi_symbol
from cleancross.feeds.venues import known_venue
from cleancross.model.events import UNKNOWN_CAPACITY
from cleancross.model.fields import Capacity
from cleancross.model.memo import Memo
from cleancross.model.parsing import Unreadable
from cleancross.model.series import MONTH_LETTERS, futures_root, series_symbol

Instrument = Literal["option", "package", "future", "futures spread", "other", "unknown"]

LEG, PACKAGE = "2", "3"
# Where Cboe names a firm: DeliverToCompID, OnBehalfOfCompID and ClearingFirm.
FIRM_TAGS = (128, 115, 439)

_FILLS = ("1", "2", "F")
_SIDES = {"1": "buy", "2": "sell", "5": "sell", "6": "sell", "B": "buy", "C": "sell"}
_RIGHTS = {"0": "P", "1": "C", "P": "P", "C": "C"}
_TRANSACTIONS = {"0": "new", "1": "bust", "2": "correction", "4": "bust"}
# The tags of an instrument, and their twins in a leg of a package.
_LEG_TAGS = {55: 600, 48: 602, 107: 620, 200: 610, 541: 611, 202: 612, 201: 1358, 461: 608}
_OF_AN_INSTRUMENT = {*_LEG_TAGS, *_LEG_TAGS.values(), 167, 205, 555, 609, 623, 624, 654}
_NATIVE_SYMBOL = re.compile(r"\d[0-9A-Za-z]{5}")  # Cboe's own id of a series or strategy
_WEEKLY_ROOT = re.compile(r"VX\d\d")
_FUTURES_SPREAD = re.compile(r"[FGHJKMNQUVXZ]\d{1,2} *[-+:] *\S|^\w+:[A-Z]{2} ")
_FUTURES_OPTION = re.compile(r"\w+[FGHJKMNQUVXZ]\d{1,2} [CP]\d")
_ROUTERS = ("SMART", "BEST", "AUTO", "US")


def coded(what: str, code: str, meanings: Mapping[str, str]) -> str:
    if code not in meanings:
        raise Unreadable(f"{code[:20]!r} is not a {what} that we know ({', '.join(meanings)})")
    return meanings[code]


def compression_kind(message: Message) -> str | None:
    """The kind of cross that an order's own flags make it part of."""
    if message.get(22006) == "Y":
        return "compression"
    return "compression_forum" if message.get(22002) == "F" else None


class Fields:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.settings = reading.settings.fix
        self.tags = self.settings.tags
        self.own_firm = self.settings.firm or reading.settings.firm
        self._times = TimeParser(Conventions(timezone="UTC"))
        self._series = Memo(_series_of_parts)
        self._definitions: dict[str, Message] = {}

    def time(self, message: Message, tag: int | None = None) -> int:
        try:
            return self._times.parse(message.need("time", tag or self.tags.time, 52))
        except ValueError as error:
            raise Unreadable(f"ts: {error}") from None

    def side(self, message: Message, tag: int | None = None) -> str:
        return coded("side", message.need("side", tag or self.tags.side), _SIDES)

    def firm(self, message: Message) -> str | None:
        """From the firm's own tag or the parties. `FIRM_TAGS` are less sure."""
        parties = {party.get(452): party.get(448) for party in reversed(message.entries(448))}
        roles = (parties.get(str(role)) for role in self.settings.party_roles)
        return message.get(self.tags.firm) or next(filter(None, roles), None)

    def capacity(self, message: Message) -> str:
        code = (message.get(self.tags.capacity) or "").upper()
        if code in get_args(Capacity):
            return code
        self.reading.note(
            f"some messages have no Cboe capacity in tag {self.tags.capacity}, so checks that "
            "need it are undetermined"
        )
        return UNKNOWN_CAPACITY

    def named_venue(self, message: Message) -> str | None:
        """ExDestination or SecurityExchange. An unknown code is still not the default venue."""
        codes = [code for code in map(message.get, (100, 207)) if code]
        known = next(filter(None, map(known_venue, codes)), None)
        others = (c.upper() for c in codes if known_venue(c) is None and c.upper() not in _ROUTERS)
        return known or (None if self.settings.venue else next(others, None))

    def venue(self, message: Message) -> str:
        if named := self.named_venue(message) or self.settings.venue:
            return known_venue(named) or named
        # The exchange's end of the session, and then the market of a fill.
        for code in map(message.get, (49, 56, 50, 57, 30)):
            if venue := known_venue(code or ""):
                return venue
        self.reading.note("messages that name no venue are taken as CBOE's; see [files.fix] venue")
        return "CBOE"

    def part(self, message: Message) -> str | None:
        """`LEG` or `PACKAGE` for the reports of a complex order."""
        code = message.get(self.tags.reporting_type)
        if code is None and message.get(167) == "MLEG":
            return PACKAGE
        return LEG if code == "4" else code  # the last leg

    def change(self, message: Message) -> str | None:
        """The ExecType, or the order's status where the version of FIX has none."""
        return message.get(self.tags.exec_type, 39)

    def is_fill(self, message: Message) -> bool:
        return self.change(message) in _FILLS and message.get(20) != "3"

    def amends(self, message: Message) -> str | None:
        """`bust`, `correction` or `clearing edit`, if the message is one."""
        kind, transaction = message.get(self.tags.exec_type), message.get(20)
        if transaction in ("5", "6"):
            return "clearing edit"
        if transaction == "1" or kind == "H":
            return "bust"
        if transaction == "2" or kind == "G":
            return "correction"
        if message.get(35) != "UCC":
            return None
        if transaction not in (None, "0"):
            raise Unreadable(f"35=UCC with 20={transaction:.20} is no bust, correction or edit")
        new = map(message.get, (self.tags.corrected_price, self.tags.corrected_quantity, 25018))
        return "correction" if any(value and value.strip("0.") for value in new) else "bust"

    def capture_change(self, message: Message) -> str | None:
        """`new`, `bust` or `correction`, where a trade capture report says."""
        if message.get(856) == "6":
            return "bust"
        code = message.get(487)
        return coded("trade report transaction", code, _TRANSACTIONS) if code else None

    def capture_id(self, message: Message) -> str:
        """SecondaryTradeID comes first, since CME's TradeID may repeat."""
        own = (self.tags.trade_id, 1040)
        order = own if self.tags.trade_id != 1003 else own[::-1]
        return message.need("trade id", *order, 572, 571, self.tags.exec_id)

    def corrected(self, message: Message) -> dict[str, str]:
        """In a UCC, the last price and size are the old ones."""
        tags, new = self.tags, message.get(35) != "UCC"
        changes = {
            "price": message.get(tags.corrected_price, tags.price if new else None),
            "quantity": message.get(tags.corrected_quantity, tags.quantity if new else None),
            "strike": message.get(25018),
        }
        if not any(changes.values()):
            raise Unreadable(f"a correction with no new price (tag {tags.corrected_price}) or size")
        return {name: value for name, value in changes.items() if value}

    def define(self, definition: Message) -> None:
        """Remember a security definition, since later messages give only its id."""
        about = definition.only(_OF_AN_INSTRUMENT)
        for name in filter(None, map(definition.get, (self.tags.symbol, 48))):
            # A root such as SPXW in tag 55 is no id of one instrument.
            if _NATIVE_SYMBOL.fullmatch(name) or name == definition.get(48) or self.legs(about):
                self._definitions[name] = about

    def defined(self, message: Message) -> Message:
        """With what the definition of its instrument adds."""
        for name in map(message.get, (48, self.tags.symbol)) if self._definitions else ():
            if name in self._definitions and not (self.legs(message) or message.get(202)):
                definition = self._definitions[name]
                symbol = {self.tags.symbol: definition.get(55) or message.get(self.tags.symbol)}
                return message.but(symbol).over(definition)
        return message

    def legs(self, message: Message) -> list[Message]:
        return message.entries(600, 654)

    def series(self, message: Message, *, leg: bool = False) -> str:
        def get(tag: int) -> str:
            own = self.tags.symbol if tag == 55 else tag
            return message.get(_LEG_TAGS[tag] if leg else own) or ""

        for symbol in (get(55), get(48), get(107)):
            with suppress(ValueError):
                return series_symbol(symbol)
        if leg and not get(202) and (known := self._definitions.get(get(48) or get(55))):
            return self.series(known)
        expiry = get(541) or get(200)
        if len(expiry) == 6 and not leg:
            expiry += (message.get(205) or "").zfill(2)
        right = _RIGHTS.get(get(201)) or {"OC": "C", "OP": "P"}.get(get(461)[:2])
        if _NATIVE_SYMBOL.fullmatch(get(55)) and not get(202):
            raise Unreadable(
                f"series: {get(55)} is Cboe's native symbol, and the log does not define it "
                "(35=d); have the port send OSI symbols"
            )
        if not (get(55) and re.fullmatch(r"\d{8}", expiry) and right and get(202)):
            raise Unreadable("series: give an OSI symbol in tag 55, or 55, 200, 205, 201 and 202")
        try:
            return self._series[get(55), expiry, right, get(202)]
        except ValueError as error:
            raise Unreadable(f"series: {error}") from None

    def instrument(self, message: Message) -> Instrument:
        kind, symbol = message.get(167), message.get(self.tags.symbol) or ""
        names = [name.upper() for name in (symbol, message.get(107), message.get(48)) if name]
        if kind not in (None, "OPT", "FUT", "MLEG") or any(map(_FUTURES_OPTION.match, names)):
            return "other"
        is_package = self.part(message) == PACKAGE or (
            self.part(message) != LEG and bool(self.legs(message))
        )
        is_spread = any(map(_FUTURES_SPREAD.search, names))
        if is_spread and not (self.part(message) == LEG and self._outright(message)):
            return "futures spread"
        if is_package:
            of_futures = (
                kind == "FUT"
                or message.get(609) == "FUT"
                or any(_is_futures_symbol(name) for name in (symbol, message.get(600) or ""))
            )
            return "futures spread" if of_futures and not message.get(612) else "package"
        if kind == "FUT":
            return "future"
        if (
            kind
            or message.get(201, 202)
            or is_osi_symbol(symbol)
            or _NATIVE_SYMBOL.fullmatch(symbol)
        ):
            return "option"
        if any(map(_is_futures_symbol, names)) or (symbol and message.get(200, 541)):
            return "future"
        return "other" if names else "unknown"

    def _outright(self, message: Message) -> str | None:
        names = (message.get(tag) or "" for tag in (self.tags.symbol, 107, 48))
        return next((name.upper() for name in names if _is_futures_symbol(name)), None)

    def futures_symbol(self, message: Message) -> str:
        month = re.match(r"\d\d(\d\d)(0[1-9]|1[0-2])", message.get(200, 541) or "")
        letter = MONTH_LETTERS[int(month[2]) - 1] if month else ""
        if symbol := self._outright(message):
            if letter and symbol.rstrip("0123456789")[-1] != letter:
                raise Unreadable(f"symbol: {symbol} disagrees with the month in tag 200")
            return symbol
        root = message.get(self.tags.symbol)
        if not (root and month):
            raise Unreadable(
                "symbol: give one like ESH1 in tag 55, or a root with its month in 200"
            )
        return f"{root.upper()}{letter}{month[1]}"


def _series_of_parts(parts: tuple[str, str, str, str]) -> str:
    root, expiry, right, strike = parts
    return series_of(root, parse_date(expiry, "ymd"), right, strike)


def _is_futures_symbol(name: str) -> bool:
    """VX06 is a weekly root, and not November 2006 of a root V."""
    if _WEEKLY_ROOT.fullmatch(name.upper()) or _NATIVE_SYMBOL.fullmatch(name):
        return False
    with suppress(ValueError):
        return bool(futures_root(name.upper()))
    return False
