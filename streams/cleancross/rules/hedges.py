"""How well some futures hedge the RFCs that they are matched to.

The matcher asks this while it shares futures out, and the checks put the answers into words. A
link may carry thousands of trades, so it is summed up once, in a `Hedge` of bounded size.

Sizes are exposures: dollars for each point of the index.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from cleancross.model.events import Cross, Futures
from cleancross.model.findings import Outcome
from cleancross.model.policy import Policy, exact
from cleancross.model.series import futures_month, parse_series
from cleancross.model.times import SECOND, trading_day
from cleancross.rules.combos import (
    exposure_of_a_unit,
    forward_price,
    is_combo,
    long_and_short,
    origin_is_long,
)
from cleancross.rules.evidence import MOST_LISTED, Facts, futures_facts
from cleancross.rules.rulebook import Rulebook

FEW = 10  # of a shared link's trades, those that one finding names

Sides = tuple[str | None, str | None]  # the seller and the buyer of a future, in capitals
SELLER, BUYER = 0, 1
Shares = Counter[tuple[int, str]]  # exposure in combos, by side of the futures and firm
Traded = Counter[tuple[int, str | None]]  # the same in futures, where a firm may be unnamed


@dataclass(frozen=True)
class Allocation:
    """The contracts of one futures trade that count against a cross."""

    future: Futures
    contracts: int
    multiplier: int

    @cached_property
    def sides(self) -> Sides:
        return sides_of(self.future)

    @cached_property
    def facts(self) -> Facts:
        return futures_facts(self.future) | {
            "contracts": self.contracts,
            "multiplier": self.multiplier,
        }


class Share(NamedTuple):
    """What one firm traded on one side."""

    firm: str
    side: int  # of the futures
    options: int
    futures: int


class Totals(NamedTuple):
    crosses: int
    options: int
    futures: int


@dataclass(frozen=True)
class Hedge:
    """All that the checks know of a link or a match. Each tuple holds only the first few."""

    crosses: tuple[str, ...]
    shared: bool
    abridged: bool  # it has more futures than a finding lists
    # None if a long link is in balance. Else each new trade would revise every finding on it.
    totals: Totals | None
    sides: frozenset[Sides]
    misfits: tuple[Futures, ...]  # their sides fit no cross
    wrong_shares: tuple[Share, ...]
    strays: tuple[Futures, ...]  # outside the window of every cross
    not_trading: tuple[Futures, ...]  # or not known to be
    reported: bool  # any future says when
    not_reported_in_time: tuple[Futures, ...]  # or not known to be
    off_price: tuple[Futures, ...]
    off_month: tuple[Futures, ...]

    @property
    def most_listed(self) -> int:
        return FEW if self.shared else MOST_LISTED


@dataclass(frozen=True)
class FuturesMatch:
    by: Literal["link", "parties", "reversed_parties", "nothing"]
    nearest: tuple[Allocation, ...] = ()  # as many as a finding lists, in time order
    hedge: Hedge | None = None  # None: nothing is matched
    settled: bool = True  # False: the search for a way to share the futures out was cut short
    class_has_futures: bool = True


def sides_of(future: Futures) -> Sides:
    return future.seller and future.seller.upper(), future.buyer and future.buyer.upper()


def sides_that_fit(cross: Cross) -> list[Sides]:
    """Those long the combo sell the futures. At least one side is named."""
    long, short = long_and_short(cross)
    sellers, buyers = (*sorted(long), None), (*sorted(short), None)
    return [(seller, buyer) for seller in sellers for buyer in buyers if seller or buyer]


def is_seen(future: Futures, policy: Policy) -> bool:
    """A member sees a future unless both its sides are other firms."""
    return any(firm is None or policy.sees(firm) for firm in (future.seller, future.buyer))


def seen_exposure(cross: Cross, policy: Policy) -> int:
    """Of the combos whose futures we can see: for a member that is a contra, its own share."""
    if policy.sees(cross.origin.firm):
        return cross.origin.quantity * exposure_of_a_unit(cross)
    own = sum(party.quantity for party in cross.contras if policy.sees(party.firm))
    return own * exposure_of_a_unit(cross)


def allowed_range(options: int, policy: Policy, give_or_take: int = 0) -> tuple[int, int]:
    """The least and the most exposure in futures that correlates with these options."""
    margin = policy.quantity_margin
    slack = options * margin.numerator // margin.denominator + give_or_take
    return options - slack, options + slack


def wrong_shares(due: Shares, allocations: Sequence[Allocation], policy: Policy) -> list[Share]:
    traded: Traded = Counter()
    for allocation in allocations:
        for side, firm in enumerate(allocation.sides):
            traded[side, firm] += allocation.contracts * allocation.multiplier
    return shares_unlike(due, traded, max(each.multiplier for each in allocations), policy)


def shares_unlike(due: Shares, traded: Traded, one_contract: int, policy: Policy) -> list[Share]:
    """Only on a side where every future names its firm."""
    wrong = []
    for (side, firm), options in due.items():
        least, most = allowed_range(options, policy, one_contract)
        if not traded[side, None] and not least <= traded[side, firm] <= most:
            wrong.append(Share(firm, side, options, traded[side, firm]))
    return wrong


def trading_outcome(future: Futures, rulebook: Rulebook) -> Outcome:
    return rulebook.futures_expiry(future.symbol, trading_day(future.ts)).outcome_at(future.ts)


def report_outcome(future: Futures, rulebook: Rulebook) -> Outcome:
    """A future that does not say when it was reported has nothing held against it."""
    if future.reported_at is None:
        return "pass"
    row = rulebook.related_future(future.root, trading_day(future.ts))
    if row is None or row.report == "unknown":
        return "undetermined"
    if row.report == "same_day":
        late = trading_day(future.reported_at) > trading_day(future.ts)
    else:
        late = future.reported_at - future.ts > row.report_minutes * 60 * SECOND
    return "fail" if late else "pass"


class Tracker:
    """Which futures prices and months suit one cross."""

    def __init__(self, cross: Cross, policy: Policy, rulebook: Rulebook) -> None:
        self._policy, self._rulebook, self._day = policy, rulebook, trading_day(cross.ts)
        self.row = rulebook.tracking(cross.option_class, self._day) if is_combo(cross) else None
        self.expiry = parse_series(cross.legs[0].series).expiry
        self.forward = forward_price(cross) if self.row else 0
        self._ranges: dict[str, tuple[int, int] | None] = {}

    def months_apart(self, symbol: str) -> int:
        month = futures_month(symbol, self._day)
        return abs((month.year - self.expiry.year) * 12 + month.month - self.expiry.month)

    def month_suits(self, future: Futures) -> bool | None:
        """None if the class's months are not checked."""
        if self.row is None or self.row.months_apart is None:
            return None
        return self.months_apart(future.symbol) <= self.row.months_apart

    def price_range(self, symbol: str) -> tuple[int, int] | None:
        """None if that contract's price cannot be compared with the combo's."""
        if symbol not in self._ranges:
            self._ranges[symbol] = self._find_range(symbol)
        return self._ranges[symbol]

    def price_suits(self, future: Futures) -> bool | None:
        allowed = self.price_range(future.symbol)
        return None if allowed is None else allowed[0] <= future.price <= allowed[1]

    def _find_range(self, symbol: str) -> tuple[int, int] | None:
        row = self.row
        if row is None or (row.months_apart is not None and self.months_apart(symbol)):
            return None
        later = max(self.expiry, self._rulebook.futures_expiry(symbol, self._day).last_day)
        days = max(0, (later - self._day).days)
        share = _price_share(row.tolerances, self._policy.futures_price_margin, row.per_year, days)
        slack = abs(self.forward) * share.numerator // share.denominator
        return self.forward - slack, self.forward + slack


@lru_cache(10_000)
def _price_share(tolerances: float, margin: Fraction, per_year: float, days: int) -> Fraction:
    """How far from a forward its future may trade, as a share of that forward."""
    return exact(tolerances) * margin + exact(per_year) * Fraction(days, 365)


class Rfc:
    """What one cross asks of its futures. It is worked out once, as the cross is matched often."""

    def __init__(self, cross: Cross, policy: Policy, rulebook: Rulebook) -> None:
        self.cross, self.ts = cross, cross.ts
        self._policy, self._rulebook = policy, rulebook
        self.exposure = seen_exposure(cross, policy)
        self.fitting = sides_that_fit(cross)
        self.contra_side = BUYER if origin_is_long(cross) else SELLER
        self.shares: Shares = Counter()  # of the firms that we can see
        unit = exposure_of_a_unit(cross)
        for number, party in enumerate(cross.parties):
            if policy.sees(party.firm):
                side = self.contra_side if number else 1 - self.contra_side
                self.shares[side, party.firm.upper()] += party.quantity * unit

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker(self.cross, self._policy, self._rulebook)


def nearest_to(ts: int, allocations: Sequence[Allocation], count: int) -> tuple[Allocation, ...]:
    middle = bisect_left(allocations, ts, key=lambda each: each.future.ts)
    around = range(max(0, middle - count), min(len(allocations), middle + count))
    chosen = sorted(around, key=lambda index: abs(allocations[index].future.ts - ts))[:count]
    return tuple(allocations[index] for index in sorted(chosen))
