"""Days of scenes, clean trading and quotes, merged into batches in time order."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import cached_property
from itertools import count, pairwise
from math import ceil

from cleancross.model.events import SparseEvent
from cleancross.model.findings import Finding
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.records import Batch, Place, Record
from cleancross.simulator.chain import Chain
from cleancross.simulator.clean_crosses import CleanCrosses
from cleancross.simulator.clean_orders import CleanOrders
from cleancross.simulator.day import OPEN, Day
from cleancross.simulator.plan import Plan
from cleancross.simulator.planted import Comparison, Plant, compare
from cleancross.simulator.products import PRODUCTS, SPX
from cleancross.simulator.scenes import FLOOR_CLOSED_DAY, play_scenes
from cleancross.simulator.script import Script

SOURCE = "simulator"

_HEARTBEAT_SECONDS = 60
_QUOTES_A_BATCH = 65_536
_ORDERS_A_BATCH = 4_000
_CROSSES_A_BATCH = 1_000
_FLOOR_CLOSED_MINUTES = 15

Slice = tuple[list[SparseEvent], list[Quotes]]


class Simulation:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @property
    def dates(self) -> list[date]:
        return [FLOOR_CLOSED_DAY] * self.plan.earlier_rules + self.plan.dates

    @cached_property
    def planted(self) -> list[Plant]:
        return [
            plant
            for day in self.dates
            for plant in play_scenes(Script(self._day(day), []), self.plan.quotes)
        ]

    def compare(self, findings: Iterable[Finding]) -> Comparison:
        return compare(self.planted, findings)

    def batches(self) -> Iterator[Batch]:
        """Each is wholly later than the one before, and its lists are in time order."""
        positions = count(1)
        for day in map(self._day, self.dates):
            earlier = day.date == FLOOR_CLOSED_DAY
            for events, quotes in self._scenes_alone(day) if earlier else self._trading(day):
                records = [Record.of(event, Place(SOURCE, next(positions))) for event in events]
                batch = Batch(records, [part.in_time_order() for part in join_quotes(quotes)])
                batch.read = len(records) + batch.quote_count
                if batch.read:
                    yield batch

    def _day(self, day: date) -> Day:
        minutes = _FLOOR_CLOSED_MINUTES if day == FLOOR_CLOSED_DAY else self.plan.minutes
        return Day(day, self.plan.seed, minutes)

    def _scenes_alone(self, day: Day) -> Iterator[Slice]:
        script = Script(day, [])
        play_scenes(script, self.plan.quotes)
        _heartbeats(script, SPX.name, has_futures=True)
        yield script.take_before(day.ts(day.end + 1))

    def _trading(self, day: Day) -> Iterator[Slice]:
        plan = self.plan
        chain = Chain(day, plan.series)
        script = Script(day, chain.symbols)
        play_scenes(script, plan.quotes)
        for product in PRODUCTS:
            _heartbeats(script, product.name, has_futures=product.is_index)
            if product.penny is not None:
                script.event("listing", day.start, option_class=product.name, penny=product.penny)
        crosses, orders = CleanCrosses(script, chain, plan.crosses), CleanOrders(script, chain)

        seconds = day.close - OPEN
        for begin, end in pairwise(_cuts(plan, seconds)):
            first, last = OPEN + begin, OPEN + end
            quotes, crossed, ordered = (
                total * end // seconds - total * begin // seconds
                for total in (plan.quotes, plan.crosses, plan.orders)
            )
            crosses.play(first, last, crossed)
            orders.play(first, last, ordered)
            events, scripted = script.take_before(day.ts(last))
            yield events, chain.quotes(first, last, quotes) + scripted
        yield script.take_before(day.ts(day.end + 1))


def _cuts(plan: Plan, seconds: int) -> list[int]:
    """The seconds after the open at which batches begin and end."""
    needed = max(
        plan.quotes / _QUOTES_A_BATCH,
        plan.orders / _ORDERS_A_BATCH,
        plan.crosses / _CROSSES_A_BATCH,
        1,
    )
    batches = min(ceil(needed), seconds)
    return [seconds * number // batches for number in range(batches + 1)]


def _heartbeats(script: Script, option_class: str, *, has_futures: bool) -> None:
    day = script.day
    for second in range(0, day.end + 1, _HEARTBEAT_SECONDS):
        for feed in ("orders", "nbbo", "book", *["futures"] * has_futures):
            script.event("heartbeat", day.ts(second), feed=feed, option_class=option_class)
