"""What one step of the engine changed, and its exchange with the archive."""

import msgspec

from cleancross.model.findings import Alert, Finding, HealthAlert, PassCount, Subject
from cleancross.model.packing import PackedQuotes, PackedRecord
from cleancross.model.records import Reject, Tally


class RejudgeRequest(msgspec.Struct, frozen=True, kw_only=True):
    """A request to judge a class again from the archive, for events older than the look-back."""

    number: int  # from 1. A result with number 0 is unasked: it invites a request for its span
    option_class: str
    since: int  # subjects from this time...
    until: int  # ...to this one, inclusive
    orders: bool  # orders too, not only crosses and futures
    judged_to: int  # the engine's own progress: the archive must not judge further
    # Late orders whose other events the engine may have forgotten: (venue, id).
    doubted_orders: tuple[tuple[str, str], ...] = ()
    # The late events all have arrival numbers from here on; 0 if that is not known.
    late_from: int = 0


class Rejudged(msgspec.Struct, frozen=True):
    """A subject whose findings, judged again, differ from those in the store."""

    subject: Subject
    findings: tuple[Finding, ...]
    stored_findings: tuple[Finding, ...]
    stored_alert: Alert | None


class RejudgeResult(msgspec.Struct, frozen=True, kw_only=True, rename={"request": "referral"}):
    """The archive's answer to a rejudge request."""

    request: RejudgeRequest
    subjects: tuple[Rejudged, ...]
    order_events: tuple[bytes, ...] = ()  # every archived event of the doubted orders
    more: bool = False  # it would not all fit in one message: ask again
    rejects: tuple[Reject, ...] = ()  # records counted as accepted that the archive refuses
    passes: tuple[PassCount, ...] = ()  # what to add to the store's counts to make them right


class Seed(msgspec.Struct, frozen=True, kw_only=True):
    """What the archive knows, for an engine that starts without a checkpoint."""

    up_to: int  # the event time that the store had reached
    records: list[PackedRecord] = []  # in time order
    quotes: list[PackedQuotes] = []
    subjects: list[Rejudged] = []  # only `stored_findings` and `stored_alert` are read
    # A class and a span whose events the store holds but has no findings for.
    unjudged: tuple[str, int, int] | None = None


class Changes(msgspec.Struct, rename={"rejudge_requests": "referrals"}):
    findings: list[Finding] = []  # new, changed or withdrawn
    alerts: list[Alert] = []
    health: list[HealthAlert] = []
    rejects: list[Reject] = []
    tallies: dict[str, Tally] = {}  # by file or topic
    passes: list[PassCount] = []  # to add; negative when an order no longer passes
    rejudge_requests: list[RejudgeRequest] = []

    def tally(self, source: str) -> Tally:
        return self.tallies.setdefault(source, Tally())

    def refuse(self, reject: Reject) -> None:
        """Reject a record that has been counted as accepted."""
        self.rejects.append(reject)
        self.tally(reject.place.source).add(Tally(accepted=-1, rejected=1))
