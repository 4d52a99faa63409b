"""Days of scenes, clean trading and quotes, merged into batches in time order."""

import json
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cached_property
from itertools import count, pairwise
from math import ceil
from typing import NamedTuple

from cleancross.model.events import SparseEvent
from cleancross.model.findings import Finding
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.records import Batch, Place, Record
from cleancross.model.times import FOREVER
from cleancross.simulator.chain import Chain
from cleancross.simulator.clean_crosses import CleanCrosses
from cleancross.simulator.clean_orders import CleanOrders
from cleancross.simulator.day import Day, Stretch
from cleancross.simulator.plan import WHOLE_DAY, Plan
from cleancross.simulator.planted import Comparison, Plant, compare
from cleancross.simulator.products import MEMBER_FIRMS, OWNERS
from cleancross.simulator.scenes import FLOOR_CLOSED_SCENES, SCENES, play_scenes
from cleancross.simulator.script import Script

SOURCE = "simulator"
EARLIER_DAY = date(2020, 4, 30)  # Cboe's floor was closed, and there was a compression forum

_EARLIER_MINUTES = 15
_OVERNIGHT_SHARE = 20  # one in so many quotes, crosses and orders
_AFTER_THE_CLOSE = 120  # seconds of heartbeats, so that the feeds outlive the last futures window

Slice = tuple[list[SparseEvent], list[Quotes]]


class _Counts(NamedTuple):
    quotes: int
    crosses: int
    orders: int


_A_BATCH = _Counts(quotes=65_536, crosses=1_000, orders=4_000)


class Simulation:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @cached_property
    def dates(self) -> list[date]:
        plan = self.plan
        return [EARLIER_DAY] * (plan.earlier_rules and plan.day > EARLIER_DAY) + plan.dates

    @cached_property
    def planted(self) -> list[Plant]:
        return [plant for day in self.dates for plant in self._plant(Script(self._day(day), []))]

    @property
    def config(self) -> str:
        """The TOML settings under which the findings are as planted. Empty for the defaults."""
        lines = []
        if self.plan.member:
            lines += ["[policy]", f"own_firms = {json.dumps(MEMBER_FIRMS)}"]
        if self.plan.owners:
            lines += ["[owners]", *(f'"{name}" = {json.dumps(OWNERS[name])}' for name in OWNERS)]
        return "".join(f"{line}\n" for line in lines)

    def compare(self, findings: Iterable[Finding]) -> Comparison:
        return compare(self.planted, findings, member=self.plan.member)

    def batches(self) -> Iterator[Batch]:
        """Each is wholly later than the one before, and its lists are in time order."""
        positions = count(1)
        for day in map(self._day, self.dates):
            for events, quotes in self._slices(day):
                seen = filter(_member_sees, events) if self.plan.member else events
                records = [Record.of(event, Place(SOURCE, next(positions))) for event in seen]
                batch = Batch(records, [part.in_time_order() for part in join_quotes(quotes)])
                batch.read = len(records) + batch.quote_count
                if batch.read:
                    yield batch

    def _day(self, day: date) -> Day:
        plan = self.plan
        return Day(day, plan.seed, _EARLIER_MINUTES if day < plan.day else plan.minutes)

    def _plant(self, script: Script) -> list[Plant]:
        earlier = script.day.date < self.plan.day
        return play_scenes(FLOOR_CLOSED_SCENES if earlier else SCENES, script, self.plan)

    def _slices(self, day: Day) -> Iterator[Slice]:
        if day.date < self.plan.day:
            script = Script(day, [])
            self._plant(script)
        else:
            chain = Chain(day, self.plan.series)
            script = Script(day, chain.symbols)
            self._plant(script)
            yield from self._trading(script, chain)
        yield script.take_before(FOREVER)

    def _trading(self, script: Script, chain: Chain) -> Iterator[Slice]:
        day = script.day
        for product in day.products:
            if product.penny is not None:
                ts = day.ts(day.open - 60)
                script.event("listing", ts, option_class=product.name, penny=product.penny)
        crosses, orders = CleanCrosses(script, chain, self.plan.crosses), CleanOrders(script, chain)
        for stretch, total in zip(day.stretches, self._counts(day), strict=True):
            first, last = stretch.first, stretch.last
            if self.plan.minutes == WHOLE_DAY:  # the feeds have no gaps
                first, last = first if stretch.regular else day.overnight_open, day.last_close
            for product in stretch.products:
                script.heartbeats(product, first, last + _AFTER_THE_CLOSE)
            for piece, counts in _pieces(stretch, total):
                crosses.play(piece, counts.crosses)
                orders.play(piece, counts.orders)
                events, scripted = script.take_before(day.ts(piece.last))
                yield events, chain.quotes(piece, counts.quotes) + scripted

    def _counts(self, day: Day) -> list[_Counts]:
        """For each of the day's stretches."""
        whole = _Counts(self.plan.quotes, self.plan.crosses, self.plan.orders)
        if not day.has_regular_hours:
            return [whole]
        overnight = _Counts(*(ceil(total / _OVERNIGHT_SHARE) for total in whole))
        if not day.has_permanent_rfc:  # until then, every kind of cross was for regular hours
            overnight = overnight._replace(crosses=0)
        return [overnight, _Counts(*(a - b for a, b in zip(whole, overnight, strict=True)))]


def _pieces(stretch: Stretch, total: _Counts) -> Iterator[tuple[Stretch, _Counts]]:
    """The stretch cut into batches, each with its share of the counts."""
    seconds = stretch.last - stretch.first
    needed = max(1, *(wanted / most for wanted, most in zip(total, _A_BATCH, strict=True)))
    batches = min(ceil(needed), seconds)
    for begin, end in pairwise(seconds * number // batches for number in range(batches + 1)):
        piece = stretch._replace(first=stretch.first + begin, last=stretch.first + end)
        yield piece, _Counts(*(n * end // seconds - n * begin // seconds for n in total))


def _member_sees(event: SparseEvent) -> bool:
    if event.type == "cross":
        return any(party.firm in MEMBER_FIRMS for party in event.parties)
    if event.type == "futures":
        return event.buyer in MEMBER_FIRMS or event.seller in MEMBER_FIRMS
    if event.type == "order" or event.type == "position_list":
        return event.firm in MEMBER_FIRMS
    return True
