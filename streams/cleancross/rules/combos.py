"""Who is long and who is short an RFC's combo, and how much of it."""

from cleancross.model.events import Cross
from cleancross.model.series import parse_series

OPTION_MULTIPLIER = 100


def origin_is_long(cross: Cross) -> bool:
    """Whether it bought the call. Without a call, selling a put is the long side."""
    leg = min(cross.legs, key=lambda leg: parse_series(leg.series).right)
    return (leg.side == "buy") == (parse_series(leg.series).right == "C")


def long_and_short(cross: Cross) -> tuple[frozenset[str], frozenset[str]]:
    """The firms long the combo, and those short it, in capitals as firms are compared."""
    origin = frozenset([cross.origin.firm.upper()])
    contras = frozenset(party.firm.upper() for party in cross.contras)
    return (origin, contras) if origin_is_long(cross) else (contras, origin)


def combo_count(cross: Cross) -> int:
    """Ten units at a ratio of 2 are twenty combos."""
    return cross.origin.quantity * min(leg.ratio for leg in cross.legs)


def is_rfc(cross: Cross) -> bool:
    return cross.kind == "rfc"
