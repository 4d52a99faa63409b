"""Which series' quotes the subjects are judged against, and when."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from cleancross.engine.order_book import lasts_until
from cleancross.model.events import Cross, Order
from cleancross.model.quotes import NBBO
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.store.archive.reader import Stamped

Span = tuple[int, int]
# For each venue and series, spans in order and apart: the quote in force as each begins is
# needed, and every quote up to its end.
DayNeeds = dict[tuple[str, str], list[Span]]


def quote_needs(
    crosses: Iterable[Cross], post_only: Iterable[Stamped], tolerance: int, days: Sequence[date]
) -> dict[date, DayNeeds]:
    needs: dict[date, DayNeeds] = defaultdict(lambda: defaultdict(list))

    def need(event: Cross | Order, day: date, since: int, until: int) -> None:
        within = (max(since, day_start(day)), min(until, day_end(day)))
        for venue in (NBBO, event.venue):
            for symbol in event.all_series:
                needs[day][venue, symbol].append(within)

    for cross in crosses:
        need(cross, trading_day(cross.ts), cross.ts - tolerance, cross.ts + tolerance)
    for order, replaced_at in _states(post_only, day_end(days[-1])):
        need(order, trading_day(order.ts), order.ts - 1, order.ts)
        if order.post_only and catalogue.watches(order):
            for day in days:
                resting = order.ts <= day_end(day) and day_start(day) <= replaced_at
                if resting and lasts_until(order, day_start(day)):
                    need(order, day, order.ts, replaced_at)
    return {day: {key: _joined(spans) for key, spans in needs[day].items()} for day in needs}


def _states(events: Iterable[Stamped], end: int) -> Iterator[tuple[Order, int]]:
    """Each state of each order, with the time of its next."""
    latest: dict[tuple[str, str], Order] = {}
    for _, record in events:
        order = record.event
        assert order.type == "order"
        if before := latest.get((order.venue, order.order_id)):
            yield before, order.ts
        latest[order.venue, order.order_id] = order
    for order in latest.values():
        yield order, end


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for since, until in sorted(spans):
        if joined and since <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], until))
        else:
            joined.append((since, until))
    return joined
