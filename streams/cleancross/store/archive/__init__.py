"""Reading the archive back, to judge a span of time again."""

from cleancross.store.archive.lookups import (
    StoredSubject,
    changed_since_expiry,
    holds_quotes,
    judges_of_passes,
    left_by_corrections,
    order_events,
    rulebook_of,
    stored_passes,
    stored_subjects,
    unlisted_rejects,
    whole_days,
    without_records,
)
from cleancross.store.archive.selection import batches

__all__ = [
    "StoredSubject",
    "batches",
    "changed_since_expiry",
    "holds_quotes",
    "judges_of_passes",
    "left_by_corrections",
    "order_events",
    "rulebook_of",
    "stored_passes",
    "stored_subjects",
    "unlisted_rejects",
    "whole_days",
    "without_records",
]
