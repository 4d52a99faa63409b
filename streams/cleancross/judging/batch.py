"""Running the engine to the end over events that come in time order."""

from collections.abc import Iterable

from cleancross.engine.clock import Clock, LookBack
from cleancross.engine.engine import Engine
from cleancross.judging.results import Results
from cleancross.model.policy import Policy
from cleancross.model.records import Batch
from cleancross.model.times import FOREVER, day_start, format_time, trading_day
from cleancross.rules.rulebook import Rulebook


class OutOfOrder(Exception):
    """A batch began before the one ahead of it ended. There is no archive here to fall back on."""


def judge(
    batches: Iterable[Batch], policy: Policy, rulebook: Rulebook, *, up_to: int = FOREVER
) -> Results:
    """Each batch is wholly at or after the one before; inside a batch any order will do.

    Prices and orders after `up_to` are left unjudged. Futures windows are all closed.
    """
    engine = Engine(policy, rulebook, LookBack(quotes=0))
    results = Results()
    try:
        for batch in batches:
            span = time_span(batch)
            if span and span[0] < engine.newest:
                raise OutOfOrder(f"{format_time(span[0])} came after {format_time(engine.newest)}")
            # The next batch may begin at this one's last nanosecond.
            complete_to = min((span[1] if span else engine.newest) - 1, up_to)
            # Futures are matched within a day, so waiting for its end judges each link once.
            days_complete_to = day_start(trading_day(max(complete_to, 0))) - 1
            results.record(engine.step(batch, Clock(complete_to, complete_to, days_complete_to)))
            results.tally.read += batch.read
            results.tally.accepted += batch.quote_count
        results.record(engine.step(Batch(), Clock(min(engine.newest, up_to), up_to, FOREVER)))
    except BaseException:
        results.close()
        raise
    return results


def time_span(batch: Batch) -> tuple[int, int] | None:
    times = [record.event.ts for record in batch.records]
    for quotes in batch.quotes:
        if len(quotes):
            times += [int(quotes.ts.min()), int(quotes.ts.max())]
    return (min(times), max(times)) if times else None
