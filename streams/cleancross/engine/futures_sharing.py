"""Sharing unlinked futures out among the RFCs that they fit.

A quick draw settles nearly every day. If it leaves a cross failing, a search looks for a way in
which every cross passes. If there is none, the earlier cross goes first. The search counts its
steps, not time, so the same trades always give the same answer.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from math import gcd
from typing import NamedTuple

from cleancross.engine.circulation import Arc, Budget, Circulation, OutOfSteps
from cleancross.model.events import Futures
from cleancross.model.policy import Policy
from cleancross.rules import hedges
from cleancross.rules.hedges import Allocation, Rfc, Sides
from cleancross.rules.rulebook import Rulebook

# A group up to this size is searched whole. In a larger one, each failing cross's neighbours are.
_MOST_CROSSES, _MOST_FUTURES = 40, 200
_NEIGHBOURS, _SPARE_FUTURES = 12, 48
_STEPS_A_SEARCH, _STEPS_A_CROSS = 400_000, 2_000
_DEEPEST = 200
_LOOK_AHEAD = 16  # futures that a quick draw considers for one choice


class Drawn(NamedTuple):
    """What counts against one cross."""

    allocations: tuple[Allocation, ...]  # in time order
    settled: bool


@dataclass(eq=False)
class _Lot:
    """A futures trade, and who holds its contracts."""

    number: int  # its place in time order
    future: Futures
    multiplier: int
    sides: Sides
    lawful: bool  # it is not known to be expired or reported late
    holders: dict["_Claim", int] = field(default_factory=dict)
    left: int = 0

    @property
    def exposure(self) -> int:
        return self.future.quantity * self.multiplier


class _Claim:
    """A cross, what it needs, and what it holds."""

    def __init__(self, rfc: Rfc, wrong_way: bool, policy: Policy) -> None:
        self._rfc, self._policy = rfc, policy
        self.ts, self.exposure, self.contra_side = rfc.ts, rfc.exposure, rfc.contra_side
        self.fitting = fitting_sides(rfc, wrong_way)
        least, self.most = hedges.allowed_range(self.exposure, policy)
        self.least = max(1, least)
        # The origin's share is the whole, so only the contras' can be wrong on their own.
        contras = (share for share in rfc.shares if share[0] == self.contra_side and not wrong_way)
        self.due = Counter({share: rfc.shares[share] for share in contras})
        self.holds: dict[_Lot, int] = {}

    @property
    def held(self) -> int:
        return sum(lot.multiplier * contracts for lot, contracts in self.holds.items())

    @property
    def passes(self) -> bool:
        return self.least <= self.held <= self.most and self.shares_fit(self.holds)

    def shares_fit(self, holds: dict[_Lot, int]) -> bool:
        return not hedges.wrong_shares(self.due, _allocations(holds), self._policy)

    def suits(self, lot: _Lot) -> bool:
        """Whether the checks of contract, report, price and month would find nothing."""
        return (
            lot.lawful
            and self._rfc.tracker.price_suits(lot.future) is not False
            and self._rfc.tracker.month_suits(lot.future) is not False
        )

    def take(self, lot: _Lot, contracts: int) -> None:
        self.holds[lot] = lot.holders[self] = self.holds.get(lot, 0) + contracts
        lot.left -= contracts

    def release(self) -> None:
        for lot in self.holds:
            lot.left += lot.holders.pop(self)
        self.holds = {}


def fitting_sides(rfc: Rfc, wrong_way: bool) -> list[Sides]:
    return [(buyer, seller) for seller, buyer in rfc.fitting] if wrong_way else rfc.fitting


def _allocations(holds: dict[_Lot, int]) -> tuple[Allocation, ...]:
    lots = sorted(holds, key=lambda lot: lot.number)
    return tuple(Allocation(lot.future, holds[lot], lot.multiplier) for lot in lots)


def _time_of(lot: _Lot) -> int:
    return lot.future.ts


def share_out(
    crosses: Sequence[Rfc],
    futures: Sequence[Allocation],
    policy: Policy,
    rulebook: Rulebook,
    *,
    wrong_way: bool,
) -> list[Drawn]:
    """For each cross of one group of rivals. Both are in time order, and each future is whole."""
    claims = [_Claim(rfc, wrong_way, policy) for rfc in crosses]
    lots = []
    for number, whole in enumerate(futures):
        future = whole.future
        outcomes = hedges.trading_outcome(future, rulebook), hedges.report_outcome(future, rulebook)
        lawful = "fail" not in outcomes
        lots.append(
            _Lot(number, future, whole.multiplier, whole.sides, lawful, {}, future.quantity)
        )
    settled = _Group(claims, lots, policy).share_out()
    return [Drawn(_allocations(claim.holds), settled or claim.passes) for claim in claims]


_Choice = Callable[[_Claim, Sequence[Sides], int], _Lot | None]


class _Group:
    def __init__(self, claims: list[_Claim], lots: list[_Lot], policy: Policy) -> None:
        self._claims, self._lots, self._policy = claims, lots, policy
        self._window = policy.futures_window
        self._steps_left = 2 * _STEPS_A_SEARCH + _STEPS_A_CROSS * len(claims)
        self._by_sides: dict[Sides, list[_Lot]] = {}
        self._by_size: dict[tuple[Sides, int], deque[_Lot]] = {}
        for lot in lots:
            self._by_sides.setdefault(lot.sides, []).append(lot)
            self._by_size.setdefault((lot.sides, lot.exposure), deque()).append(lot)
        self._queues = {sides: deque(lots) for sides, lots in self._by_sides.items()}

    def share_out(self) -> bool:
        """Returns whether it is certain that the crosses left failing cannot all pass."""
        claims = self._claims
        self._draw(self._exact_or_earliest)
        all_pass = all(claim.passes for claim in claims)
        if all_pass and all(claim.suits(lot) for claim in claims for lot in claim.holds):
            return True
        certain = not all_pass and self._too_few_futures()
        if len(claims) <= _MOST_CROSSES and len(self._lots) <= _MOST_FUTURES:
            with suppress(OutOfSteps):
                if not certain and self._rearrange(claims, self._lots, only_suitable=True):
                    return True
            with suppress(OutOfSteps):
                if all_pass or (not certain and self._rearrange(claims, self._lots)):
                    return True
                certain = True
            for claim in claims:
                claim.release()
            self._draw(self._nearest)
        for index, claim in enumerate(claims):
            if self._steps_left > 0 and not claim.passes:
                self._rescue(index)
        return certain

    def _draw(self, choose: _Choice) -> None:
        """Each cross in turn takes what it needs: for each contra, then for the whole."""
        for claim in self._claims:
            if len(claim.due) > 1:
                side, named = claim.contra_side, dict[str | None, list[Sides]]()
                for sides in claim.fitting:
                    named.setdefault(sides[side], []).append(sides)
                for (_, firm), exposure in claim.due.items():
                    self._draw_for(claim, named[firm], exposure, 0, choose)
            self._draw_for(claim, claim.fitting, claim.exposure, claim.held, choose)
        for lot in self._lots:
            if lot.holders and lot.left:
                next(reversed(lot.holders)).take(lot, lot.left)

    def _draw_for(
        self, claim: _Claim, fitting: Sequence[Sides], needed: int, held: int, choose: _Choice
    ) -> None:
        least, _ = hedges.allowed_range(needed, self._policy)
        while held < needed and (lot := choose(claim, fitting, needed - held)):
            nearest = (2 * (needed - held) + lot.multiplier) // (2 * lot.multiplier)
            contracts = min(lot.left, max(nearest, 0 if held else 1))
            # What is left of a split future counts against someone, so split none without need.
            needless = held >= max(least, 1) and not lot.holders and contracts < lot.left
            if not contracts or needless:
                return
            claim.take(lot, contracts)
            held += contracts * lot.multiplier

    def _exact_or_earliest(
        self, claim: _Claim, fitting: Sequence[Sides], needed: int
    ) -> _Lot | None:
        """The earliest future is the first to fall out of the later crosses' reach."""
        exact = [
            lot
            for sides in fitting
            for lot in self._front(self._by_size.get((sides, needed)), claim, whole=True)
        ]
        if suitable := next(filter(claim.suits, sorted(exact, key=lambda lot: lot.number)), None):
            return suitable
        free = [lot for sides in fitting for lot in self._front(self._queues.get(sides), claim)]
        free.sort(key=lambda lot: lot.number)
        return next(filter(claim.suits, free), None) or next(iter(exact + free), None)

    def _front(
        self, queue: deque[_Lot] | None, claim: _Claim, *, whole: bool = False
    ) -> list[_Lot]:
        def gone(lot: _Lot) -> bool:
            return bool(lot.holders) if whole else not lot.left

        since, until = claim.ts - self._window, claim.ts + self._window
        front: list[_Lot] = []
        while queue and len(front) < _LOOK_AHEAD and queue[0].future.ts <= until:
            lot = queue.popleft()
            if lot.future.ts >= since and not gone(lot):
                front.append(lot)
        if queue is not None:
            queue.extendleft(reversed(front))
        return front

    def _nearest(self, claim: _Claim, fitting: Sequence[Sides], needed: int) -> _Lot | None:
        return min(
            (lot for lot in self._within_reach(claim, fitting) if lot.left),
            key=lambda lot: (not claim.suits(lot), abs(lot.future.ts - claim.ts), lot.number),
            default=None,
        )

    def _within_reach(self, claim: _Claim, fitting: Sequence[Sides]) -> Iterator[_Lot]:
        for sides in fitting:
            lots = self._by_sides.get(sides, [])
            first = bisect_left(lots, claim.ts - self._window, key=_time_of)
            end = bisect_right(lots, claim.ts + self._window, key=_time_of)
            yield from (lots[index] for index in range(first, end))

    def _too_few_futures(self) -> bool:
        """A proof by counting that not every cross can pass, however large the group."""
        left = [lot.exposure for lot in self._lots]
        next_lot = 0
        for claim in self._claims:
            # First as if every future fitted every cross, then with this cross's own parties.
            needed, ts = claim.least, claim.ts
            next_lot = max(next_lot, bisect_left(self._lots, ts - self._window, key=_time_of))
            while needed:
                if next_lot == len(left) or self._lots[next_lot].future.ts > ts + self._window:
                    return True
                used = min(needed, left[next_lot])
                needed, left[next_lot] = needed - used, left[next_lot] - used
                next_lot += not left[next_lot]
            own = list(islice(self._within_reach(claim, claim.fitting), _MOST_FUTURES))
            if len(own) < _MOST_FUTURES and not claim.passes:
                usable = (lot.exposure for lot in own if lot.multiplier <= claim.most)
                if sum(usable) < claim.least:
                    return True
        return False

    def _rescue(self, index: int) -> None:
        """Try to make one cross pass without making any fail that passes now."""
        claim = self._claims[index]
        near = range(max(0, index - _NEIGHBOURS), min(len(self._claims), index + _NEIGHBOURS + 1))
        passing = {n for n in near if self._claims[n].passes}
        # An earlier cross that fails has had its turn, and keeps what it drew.
        with_later = [self._claims[n] for n in near if n in passing or n >= index]
        alone = [self._claims[n] for n in near if n in passing or n == index]
        middle = bisect_left(self._lots, claim.ts, key=_time_of)
        around = self._lots[max(0, middle - _MOST_FUTURES) : middle + _MOST_FUTURES]
        spare = [lot for lot in around if not lot.holders]
        spare.sort(key=lambda lot: abs(lot.future.ts - claim.ts))
        for claims in (with_later, alone) if len(alone) < len(with_later) else (alone,):
            lots = {lot for each in claims for lot in each.holds}.union(spare[:_SPARE_FUTURES])
            with suppress(OutOfSteps):
                if self._rearrange(claims, sorted(lots, key=lambda lot: lot.number)):
                    return

    def _rearrange(
        self, claims: Sequence[_Claim], lots: Sequence[_Lot], *, only_suitable: bool = False
    ) -> bool:
        """Share these futures anew so that all these crosses pass, if that can be done."""
        budget = Budget(allowed := min(_STEPS_A_SEARCH, self._steps_left))
        try:
            budget.spend(5 * len(claims) * len(lots))
            reach = {claim: self._candidates(claim, lots, only_suitable) for claim in claims}
            holds = _Search(reach, lots, self._policy, budget).run()
        finally:
            self._steps_left -= allowed - budget.steps
        for claim in holds or ():
            claim.release()
        for claim, held in (holds or {}).items():
            for lot, contracts in held.items():
                claim.take(lot, contracts)
        return holds is not None

    def _candidates(self, claim: _Claim, lots: Sequence[_Lot], only_suitable: bool) -> list[_Lot]:
        fitting, ts = set(claim.fitting), claim.ts
        own = [x for x in lots if x.sides in fitting and abs(x.future.ts - ts) <= self._window]
        own.sort(key=lambda lot: (not claim.suits(lot), abs(lot.future.ts - ts)))
        return (list(filter(claim.suits, own)) if only_suitable else []) or own


_Narrowing = list[tuple[Arc, int, int]]  # new bounds for some arcs
_UNLIMITED = 2**200


class _Search:
    """Branch and bound over a flow of exposure from futures to crosses.

    The flow knows only ranges. Each branch rules out one way in which a flow is no answer: a future
    used in part, part of a contract, or a firm's wrong share.
    """

    def __init__(
        self, reach: dict[_Claim, list[_Lot]], lots: Sequence[_Lot], policy: Policy, budget: Budget
    ) -> None:
        self._policy, self._budget = policy, budget
        self._unit = unit = gcd(*(lot.multiplier for lot in lots)) or 1
        self._flow = flow = Circulation(budget)
        self._optional: list[Arc] = []
        self._draws: dict[_Claim, dict[_Lot, Arc]] = {}
        self._shares: dict[_Claim, dict[str, Arc]] = {}
        for lot in lots:
            held = sum(n for claim, n in lot.holders.items() if claim in reach)
            # What a cross outside the search holds stays so, and then the rest must be used too.
            shared = any(claim not in reach for claim in lot.holders)
            supply = (held + lot.left) * lot.multiplier // unit
            arc = flow.add("source", lot, supply * shared, supply, held * lot.multiplier // unit)
            self._optional += [] if shared else [arc]
        for claim, candidates in reach.items():
            draws = self._draws[claim] = {}
            through: Counter[str | None] = Counter()
            firms = [firm for _, firm in claim.due]
            for lot in candidates:
                firm = lot.sides[claim.contra_side]
                drawn = claim.holds.get(lot, 0) * lot.multiplier // unit
                through[firm] += drawn
                head = (claim, firm) if (claim.contra_side, firm) in claim.due else claim
                draws[lot] = flow.add(lot, head, 0, _UNLIMITED, drawn)
            self._shares[claim] = {
                firm: flow.add((claim, firm), claim, 0, _UNLIMITED, through[firm]) for firm in firms
            }
            flow.add(claim, "source", *self._in_units(claim.least, claim.most), through.total())

    def run(self) -> dict[_Claim, dict[_Lot, int]] | None:
        return {claim: self._holds(claim) for claim in self._draws} if self._solve(0) else None

    def _solve(self, depth: int) -> bool:
        if depth > _DEEPEST:
            raise OutOfSteps
        if not self._flow.balance():
            return False
        branches = self._branches()
        for narrowing in branches:
            before = [(arc, arc.low, arc.high) for arc, _, _ in narrowing]
            bounds = [(arc, max(arc.low, low), min(arc.high, high)) for arc, low, high in narrowing]
            if all(low <= high for _, low, high in bounds):
                self._flow.set_bounds(bounds)
                if self._solve(depth + 1):
                    return True
                self._flow.set_bounds(before)
        return not branches

    def _branches(self) -> list[_Narrowing]:
        """None are left once the flow is an answer. Together they cover every answer."""
        self._budget.spend(self._flow.size)
        for arc in self._optional:
            if 0 < arc.flow < arc.high:
                whole, unused = [(arc, arc.high, arc.high)], [(arc, 0, 0)]
                return [whole, unused] if 2 * arc.flow >= arc.high else [unused, whole]
        for draws in self._draws.values():
            for lot, arc in draws.items():
                contract = lot.multiplier // self._unit
                if part := arc.flow % contract:
                    fewer = arc.flow - part
                    return [[(arc, 0, fewer)], [(arc, fewer + contract, _UNLIMITED)]]
        for claim in self._draws:
            if not claim.shares_fit(holds := self._holds(claim)):
                return self._share_branches(claim, max(lot.multiplier for lot in holds))
        return []

    def _share_branches(self, claim: _Claim, one_contract: int) -> list[_Narrowing]:
        """Either the shares come right, or a future is drawn that loosens their test."""
        loosening = [
            (arc, lot.multiplier // self._unit)
            for lot, arc in self._draws[claim].items()
            if lot.sides[claim.contra_side] is None or lot.multiplier > one_contract
        ]
        strict = [(arc, 0, 0) for arc, _ in loosening]
        for (_, firm), exposure in claim.due.items():
            allowed = hedges.allowed_range(exposure, self._policy, one_contract)
            strict.append((self._shares[claim][firm], *self._in_units(*allowed)))
        return [strict, *([(arc, contract, _UNLIMITED)] for arc, contract in loosening)]

    def _holds(self, claim: _Claim) -> dict[_Lot, int]:
        draws = self._draws[claim].items()
        return {lot: arc.flow * self._unit // lot.multiplier for lot, arc in draws if arc.flow}

    def _in_units(self, least: int, most: int) -> tuple[int, int]:
        return -(-least // self._unit), most // self._unit
