"""The paragraph that each check rests on, for each way of crossing."""

from datetime import date

from cleancross.model.events import Cross
from cleancross.model.times import trading_day

NO_RULE = "advisory pattern, not a rule"
_PERMANENT_RFC_FROM = date(2020, 9, 4)
_ADVISORY = ("same_owner", "round_trip")

_FUTURES = ("futures_present", "futures_timing", "futures_sides", "futures_quantity")
_PRICES = ("nbbo", "priority_customer", "leg_price", "complex_book", "increment")
_EVERY_CROSS = ("eligible", "session", "contra_quantity", *_PRICES)

_RFC = {
    "eligible": "Cboe 5.33(b)(5)",
    "session": "Cboe 5.30",
    "contra_quantity": "Cboe 5.33(b)(5)",
    "nbbo": "Cboe 5.33(m)(1)(B)",
    "priority_customer": "Cboe 5.33(m)(1)(A)",
    "leg_price": "Cboe 5.33(f)(2)",
    "complex_book": "Cboe 5.33(m)(1)(C)",
    "increment": "Cboe 5.33(m)(2)",
    "combo": "Cboe 5.33(b)(5), RFC (A)",
    "futures_present": "Cboe 5.33(b)(5), RFC (B)",
    "futures_timing": "Cboe 5.33(m)(3)",
    "futures_sides": "Cboe 5.33(b)(5), RFC (B)(ii)",
    "futures_quantity": "Cboe 5.33(b)(5), RFC (B)(ii)",
}
_COMPRESSION = {
    "eligible": "Cboe 5.6(c), Compression",
    "session": "Cboe 5.30",
    "contra_quantity": "Cboe 5.6(c), Compression",
    "increment": "Cboe 5.6(c), Compression (2)",
    "net_closing": "Cboe 5.6(c), Compression (3)",
    "compression_list": "Cboe 5.6(c), Compression (3)",
}
_ELECTRONIC_FORUM = {
    "eligible": "Cboe 5.24(e)(1)(E)",
    "session": "Cboe 5.24(e)(1)(E)",
    "contra_quantity": "Cboe 5.24(e)(1)(E)(iii)",
    "increment": "Cboe 5.24(e)(1)(E)(iii)(e)",
    "forum_closing": "Cboe 5.24(e)(1)(E)(iii)(f)",
}

_PARAGRAPHS: dict[str, dict[str, str]] = {
    "electronic RFC": _RFC,
    "floor RFC": _RFC
    | {
        "eligible": "Cboe 5.83(b)(2)",
        "session": "Cboe 5.83(b)",
        "nbbo": "Cboe 5.85(i)(1)(B)",
        "priority_customer": "Cboe 5.85(i)(1)(A)",
        "leg_price": "Cboe 5.85(b)",
        "complex_book": "Cboe 5.85(i)(1)(C)",
        "increment": "Cboe 5.85(i)(2)",
        "futures_timing": "Cboe 5.85(i)(3)",
    },
    "temporary-rule RFC": {
        "eligible": "Cboe 5.24(e)(1)(D)",
        "session": "Cboe 5.24(e)(1)(D)(6)",
        "contra_quantity": "Cboe 5.24(e)(1)(D)",
        "nbbo": "Cboe 5.24(e)(1)(D)(2)(b)",
        "priority_customer": "Cboe 5.24(e)(1)(D)(2)(a)",
        "leg_price": "Cboe 5.24(e)(1)(D)(2)(a)",
        "complex_book": "Cboe 5.24(e)(1)(D)(2)(c)",
        "increment": "Cboe 5.24(e)(1)(D)(3)",
        "combo": "Cboe 5.24(e)(1)(D)(4)",
        "futures_present": "Cboe 5.24(e)(1)(D)(5)",
        "futures_timing": "Cboe 5.24(e)(1)(D)(6)",
        "futures_sides": "Cboe 5.24(e)(1)(D)(5)(b)",
        "futures_quantity": "Cboe 5.24(e)(1)(D)(5)(b)",
    },
    "MIAX RFC": dict.fromkeys((*_EVERY_CROSS, "combo", *_FUTURES), "MIAX 518.08"),
    "electronic Compression": _COMPRESSION
    | {
        "nbbo": "Cboe 5.33(n)(2)",
        "priority_customer": "Cboe 5.33(n)(1)",
        "leg_price": "Cboe 5.33(f)(2)",
        "complex_book": "Cboe 5.33(n)(3)",
    },
    "electronic Compression, one leg": {
        "nbbo": "Cboe 5.32(g)(2)",
        "priority_customer": "Cboe 5.32(g)(1)",
    },
    "floor Compression": _COMPRESSION
    | {
        "session": "Cboe 5.83",
        "nbbo": "Cboe 5.85(j)(2)(B)",
        "priority_customer": "Cboe 5.85(j)(2)(A)",
        "leg_price": "Cboe 5.85(b)",
        "complex_book": "Cboe 5.85(j)(2)(C)",
    },
    "floor Compression, one leg": {
        "nbbo": "Cboe 5.85(j)(1)(B)",
        "priority_customer": "Cboe 5.85(j)(1)(A)",
    },
    "electronic forum": _ELECTRONIC_FORUM
    | {
        "nbbo": "Cboe 5.24(e)(1)(E)(iii)(c)(2)",
        "priority_customer": "Cboe 5.24(e)(1)(E)(iii)(c)(1)",
        "leg_price": "Cboe 5.24(e)(1)(E)(iii)(c)(1)",
        "complex_book": "Cboe 5.24(e)(1)(E)(iii)(c)(3)",
    },
    "electronic forum, one leg": {
        "nbbo": "Cboe 5.24(e)(1)(E)(iii)(b)(2)",
        "priority_customer": "Cboe 5.24(e)(1)(E)(iii)(b)(1)",
    },
    "floor forum": {
        "eligible": "Cboe 5.88(a)(6)",
        "session": "Cboe 5.88(a)(6)",
        "contra_quantity": "Cboe 5.88(b)",
        "nbbo": "Cboe 5.88(b)",
        "leg_price": "Cboe 5.85(b)",
        "increment": "Cboe 5.88(b)(2)",
        "forum_closing": "Cboe 5.88(b)(1)",
    },
    "QCC": dict.fromkeys((*_EVERY_CROSS, "minimum_size"), "Cboe 5.6(c), QCC")
    | {"session": "Cboe 5.30(a)(2)"},
}


def paragraph_of(check: str, cross: Cross) -> str:
    if check in _ADVISORY:
        return NO_RULE
    way = _way_of_crossing(cross)
    one_leg = _PARAGRAPHS.get(f"{way}, one leg", {}) if len(cross.legs) == 1 else {}
    return one_leg.get(check) or _PARAGRAPHS[way][check]


def paragraphs_for(check: str) -> dict[str, str]:
    return {way: cited[check] for way, cited in _PARAGRAPHS.items() if check in cited}


def _way_of_crossing(cross: Cross) -> str:
    channel = "floor" if cross.channel == "floor" else "electronic"
    if cross.kind == "qcc":
        return "QCC"
    if cross.kind == "compression":
        return f"{channel} Compression"
    if cross.kind == "compression_forum":
        return f"{channel} forum"
    if cross.venue == "MIAX":
        return "MIAX RFC"
    if trading_day(cross.ts) < _PERMANENT_RFC_FROM:
        return "temporary-rule RFC"
    return f"{channel} RFC"
