"""Columns that are not read, but could change a verdict.

Each is watched. A row in which one says anything but what we assume is rejected, with the
column's name, and `--ignore-column` lifts the watch.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from cleancross.feeds.tables.headings import is_status
from cleancross.feeds.tables.values import NOTHING, UNKNOWN, WORDS, squeezed
from cleancross.feeds.venues import known_venue
from cleancross.model.quotes import NBBO
from cleancross.model.series import futures_root, parse_series
from cleancross.model.times import trading_day

if TYPE_CHECKING:
    from cleancross.rules.rulebook import Rulebook

Fields = Mapping[str, Any]

QUOTES = ("nbbo", "book")
_NO = {"n", "no", "f", "false", "0", "00"}
_VOID = re.compile(
    r"((trade|order|was|is)\W*)?"
    r"(bust(ed)?|cancel(l?ed)?|cxl'?d?|void(ed)?|nullified|reversed|deleted)($|\W(?!back|on\b))",
    re.IGNORECASE,
)
_NOT_FIRM = re.compile(r"halt|non.?firm|not.?firm|indicative|stale|delayed", re.IGNORECASE)


class Guard(NamedTuple):
    changes: str  # what the column may change
    doubts: Callable[[str], bool]  # given the cell's text, which is not empty
    excused: Callable[[str, Fields], bool] = lambda text, fields: False  # by the rest of the row

    def is_alarming(self, text: str) -> bool:
        return text.casefold() not in NOTHING | UNKNOWN and self.doubts(text)


def _anything_but(words: str = "") -> Callable[[str], bool]:
    allowed = {"", *_NO, *words.split()}
    return lambda text: squeezed(text.removesuffix(".0")) not in allowed


def _is_void(_: str, fields: Fields) -> bool:
    return fields.get("status") in ("busted", "cancelled", "rejected")


@cache
def _rulebook() -> "Rulebook":
    from cleancross.rules.rulebook import Rulebook

    return Rulebook()


def _is_the_multiplier(text: str, fields: Fields) -> bool:
    with suppress(ValueError, KeyError):
        given = float(text.replace(",", ""))
        if "series" in fields:
            series = parse_series(fields["series"])
            return given == (10 if series.mini else 1 if series.root == "NANOS" else 100)
        root = futures_root(fields["symbol"].upper())
        related = _rulebook().related_future(root, trading_day(fields["ts"]))
        return related is None or given == related.multiplier
    return False


def _is_the_side(text: str, fields: Fields) -> bool:
    side: str = fields.get("side", "")
    return WORDS["side"].get(squeezed(text)) == side


def _is_void_or_the_side(text: str, fields: Fields) -> bool:
    side = WORDS["side"].get(squeezed(text))
    return _is_void(text, fields) or (side is not None and side == fields.get("side", side))


_STANDS = "whether the record stands"
_SAYS_VOID = Guard(_STANDS, lambda text: bool(_VOID.match(text)), _is_void)
_ONE_EXCHANGE = Guard(
    "whose quote it is",
    lambda text: bool(known_venue(text)),
    lambda text, fields: known_venue(text) == fields.get("venue", NBBO),
)
_SAYS_SHORT = Guard(
    "the position's sign",
    lambda text: squeezed(text) in ("short", "sell", "sold"),
    lambda _, fields: fields.get("side") == "sell" or str(fields.get("quantity"))[0] == "-",
)
_IN_FORCE = "active live open ok good valid normal regular firm trading current new up accepted"
_UNITS = "usd dollar dollars usdollar usdollars contract contracts lot lots points limit 1"
_TRADES = ("cross", "futures", "order")
_OPTIONS = (*QUOTES, "cross", "order", "position_list")

# Types of event, a pattern for the words of a heading, and its guard. The first that fits counts.
_GUARDS: tuple[tuple[tuple[str, ...], str, Guard], ...] = (
    (
        (*_TRADES, "position_list"),
        r"bust(ed)?|cancel(l?ed|lation)?|cxl|void(ed)?|deleted|revers(ed|al)|nullified",
        Guard(_STANDS, _anything_but(), _is_void),
    ),
    (
        _TRADES,
        r"^(action|(exec|execution|trans|transaction|record) type)$",
        Guard(_STANDS, _anything_but("new add insert fill trade exchtrade"), _is_void_or_the_side),
    ),
    (
        ("cross", "futures"),
        r"corrected|correction|amended|superseded",
        Guard(_STANDS, _anything_but(), lambda _, fields: fields.get("revision", "0") != "0"),
    ),
    (
        ("position_list",),
        r"^(?!.*(name|desc|text|code)).*\b(side|sign|long|short|direction)",
        Guard("the position's sign", _anything_but(), _is_the_side),
    ),
    (
        ("order",),
        r"debit|credit|^(dr cr|cr dr|sign)$",
        Guard("the price's sign", _anything_but("d dr db debit")),
    ),
    (QUOTES, r"^side$", Guard("which side is quoted", _anything_but("both"))),
    (
        QUOTES,
        r"cond(ition)?",
        Guard("whether it is firm", lambda text: bool(_NOT_FIRM.search(text))),
    ),
    (
        (*_OPTIONS, "futures", "penny"),
        r"^(?!.*(commission|fee|base|settle|business|trading|org)).*\b(currency|ccy|curr|units?|uom|scale|divisor)$"
        r"|^(price|qty|quantity|strike) (type|basis|format|factor)$",
        Guard("the unit of a price or quantity", _anything_but(_UNITS)),
    ),
    (
        _OPTIONS,
        r"multiplier|^mult$|contract size",
        Guard("the size of a contract", _anything_but("100"), _is_the_multiplier),
    ),
    (
        ("futures",),
        r"multiplier|^mult$|contract size",
        Guard("the size of a contract", _anything_but(), _is_the_multiplier),
    ),
    (
        ("order",),
        r"^(order|ord) ?type$",
        Guard("whether the order is on the book", _anything_but("limit lmt l 2 simple complex")),
    ),
    (
        ("order",),
        r"stop|trigger|aon|all or none|exec inst|instructions?|hidden",
        Guard("whether the order is on the book", _anything_but()),
    ),
    (("cross",), r"^(is )?floor( flag| trade)?$", Guard("the cross's channel", _anything_but())),
)


def guard_for(heading: str, kind: str, first_cells: Sequence[str] = ()) -> Guard | None:
    """The watch on a column that a table of this type does not read."""
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", heading)).lower()
    for kinds, pattern, guard in _GUARDS:
        if kind in kinds and re.search(rf"\b(?:{pattern})\b", words):
            return guard
    if is_status(heading) and kind != "listing":
        return Guard(_STANDS, _anything_but(_IN_FORCE))
    if kind in QUOTES and not re.search(r"\b(bid|ask|offer|listing|primary|trade|last)\b", words):
        if re.search(r"\b(exchange|exch|venue|mic)\b", words):
            return _ONE_EXCHANGE._replace(doubts=lambda text: known_venue(text) != NBBO)
        # A ticker such as CBOE or BOX is no exchange.
        is_ticker = re.search(r"underl|symbol|ticker|class|root", words)
        if re.search(r"\b(market|mkt|source|participant|publisher)\b", words) or (
            first_cells and all(map(known_venue, first_cells)) and not is_ticker
        ):
            return _ONE_EXCHANGE
    if kind == "position_list":
        return _SAYS_SHORT
    return _SAYS_VOID if kind in _TRADES else None
