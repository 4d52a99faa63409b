"""A cross as an option combo: who is long it, who is short it, and how much of it."""

from cleancross.model.events import Cross
from cleancross.model.series import parse_series

OPTION_MULTIPLIER = 100
_RIGHTS = {"C": "calls", "P": "puts"}


def why_no_combo(cross: Cross) -> list[str]:
    """Empty for a call against a put, in one size, root, expiry and strike."""
    if len(cross.legs) != 2:
        return [f"a combo has two legs, and this has {len(cross.legs)}"]
    one, other = cross.legs
    first, second = parse_series(one.series), parse_series(other.series)
    flaws = (
        first.right == second.right and f"both legs are {_RIGHTS[first.right]}",
        one.side == other.side and f"both legs are {one.side}s",
        one.ratio != other.ratio and f"the ratios differ ({one.ratio}:{other.ratio})",
        first.root != second.root and "the roots differ",
        first.expiry != second.expiry and "the expiries differ",
        first.strike != second.strike and "the strikes differ",
    )
    return [flaw for flaw in flaws if flaw]


def is_combo(cross: Cross) -> bool:
    return not why_no_combo(cross)


def forward_price(combo: Cross) -> int:
    """Strike plus call minus put: where the combo buys the underlying."""
    call, put = sorted(combo.legs, key=lambda leg: parse_series(leg.series).right)
    return parse_series(call.series).strike + call.price - put.price


def origin_is_long(cross: Cross) -> bool:
    """Whether it bought the call. Without a call, selling a put is the long side."""
    leg = min(cross.legs, key=lambda leg: parse_series(leg.series).right)
    return (leg.side == "buy") == (parse_series(leg.series).right == "C")


def long_and_short(cross: Cross) -> tuple[frozenset[str], frozenset[str]]:
    """The firms long the combo, and those short it, in capitals as firms are compared."""
    origin = frozenset([cross.origin.firm.upper()])
    contras = frozenset(party.firm.upper() for party in cross.contras)
    return (origin, contras) if origin_is_long(cross) else (contras, origin)


def exposure_of_a_unit(cross: Cross) -> int:
    """Dollars a point. A unit at a ratio of 2 is two combos."""
    return OPTION_MULTIPLIER * min(leg.ratio for leg in cross.legs)
