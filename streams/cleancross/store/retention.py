"""Quotes expire by the day. Events, findings, their evidence and feed activity stay."""

from cleancross.model.times import trading_day
from cleancross.store.backend import Backend
from cleancross.store.sql import Nanos, bind

# Age counts from when a day was stored, or history would vanish on the day that it was loaded.
_DUE = """
SELECT trading_day FROM feed_activity
WHERE type IN ('nbbo', 'book') AND trading_day < %(cutoff_day)s AND toString(trading_day) IN (
    SELECT partition FROM system.parts
    WHERE database = currentDatabase() AND table = 'quotes' AND active)
GROUP BY trading_day HAVING max(stored_at) < %(cutoff)s
"""


def expire_quotes(backend: Backend, cutoff: int, now: int) -> None:
    """Drop the days that were both traded and last stored before `cutoff`."""
    due = backend.run(bind(_DUE, {"cutoff": Nanos(cutoff), "cutoff_day": trading_day(cutoff)}))
    for day in due.get("trading_day", ()):
        # Recorded first, so that a day is never taken for whole when it is not.
        backend.insert("quote_expiries", {"trading_day": [day], "expired_at": [now]})
        backend.run(f"ALTER TABLE quotes DROP PARTITION '{day}'")
