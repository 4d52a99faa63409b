"""Reading the archive back, to judge a span of time again."""

from cleancross.store.archive.lookups import (
    changed_since_expiry,
    holds_quotes,
    order_events,
    rulebook_of,
    stored_subjects,
)
from cleancross.store.archive.selection import batches

__all__ = [
    "batches",
    "changed_since_expiry",
    "holds_quotes",
    "order_events",
    "rulebook_of",
    "stored_subjects",
]
