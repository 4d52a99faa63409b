"""Everything known about one subject, for its page, its story and its bundle."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from cleancross.errors import SettingsError
from cleancross.investigation import surroundings
from cleancross.investigation.cases import Case, CaseSettings, case_of
from cleancross.investigation.chain import Entry
from cleancross.investigation.charts import Timeline, futures_timeline
from cleancross.investigation.lookup import Judged, NotFound, Ref, records_of, standing
from cleancross.investigation.masking import Mask
from cleancross.investigation.order_passes import passes_of
from cleancross.investigation.precedents import Precedents, precedents_of
from cleancross.investigation.queue import Row, earlier_alerts
from cleancross.investigation.steps import MarketReplay
from cleancross.investigation.users import LOCAL, User
from cleancross.investigation.wording import title_of
from cleancross.model.events import Cross, Futures, Order, firms_of
from cleancross.model.findings import OUTCOME_RANK, Alert, Answer, Finding
from cleancross.model.policy import Policy
from cleancross.model.records import Record
from cleancross.model.times import SECOND, parse_time
from cleancross.rules import catalogue
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import Store
from cleancross.store.change_rows import alert_of, finding_of

SPANS = {1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min"}
FEW_EVENTS = 4  # if the market view would hold no more than this, a wider span is tried
EARLIER_SHOWN = 8
_PRICE_CHECKS = ("nbbo", "priority_customer", "leg_price")

CHECK_NAMES = list(dict.fromkeys(check.name for check in catalogue.ALL_CHECKS))


@dataclass(frozen=True)
class Investigation:
    """As one user may see it. The parts that take a query of their own are read when first used."""

    spans: ClassVar = SPANS

    store: Store
    ref: Ref
    records: list[Record]
    findings: list[Finding]  # the worst first, then in the rulebook's order
    alerts: list[Alert]  # every revision, oldest first
    settings: Settings  # for a subject whose findings do not tell its policy and rulebook
    user: User
    mask: Mask
    asked_span: int | None = None
    asked_moment: str = ""  # the time of one of an order's events, in nanoseconds

    @cached_property
    def event(self) -> Judged | None:
        return standing(self.records)

    @property
    def title(self) -> str:
        return title_of(self.event) if self.event else f"{self.ref.kind.title()} {self.ref.name}"

    @property
    def ts(self) -> int:
        return self.event.ts if self.event else parse_time([*self.findings, *self.alerts][0].ts)

    @property
    def alert(self) -> Alert | None:
        return self.alerts[-1] if self.alerts else None

    @property
    def revision(self) -> int:
        return self.alert.revision if self.alert else 0

    @property
    def answer(self) -> Answer | None:
        return self.findings[0].answer if self.findings else None

    @property
    def firms(self) -> tuple[str, ...]:
        return next((subject.firms for subject in (*self.findings, *self.alerts)), ())

    @property
    def judged(self) -> Finding | None:
        """Any finding, for its policy and rulebook. After a bust, only old alerts hold one."""
        earlier = (finding for alert in reversed(self.alerts) for finding in alert.findings)
        return self.findings[0] if self.findings else next(earlier, None)

    @cached_property
    def policy(self) -> Policy:
        judged = self.judged
        return Policy(**judged.policy) if judged else self.settings.section("policy", Policy)

    @cached_property
    def rulebook(self) -> Rulebook:
        """The one that judged it. If that was an earlier release's, today's with its overrides."""
        if self.judged:
            sql = "SELECT overrides FROM rulebooks WHERE version = %(version)s LIMIT 1"
            overrides = self.store.column(sql, version=self.judged.rulebook)
            with suppress(SettingsError):
                return Rulebook(json.loads(overrides[0])) if overrides else Rulebook()
        return Rulebook.from_settings(self.settings)

    @property
    def outdated(self) -> bool:
        """Whether it was judged by other built-in rules than this release's."""
        return bool(self.judged and self.judged.rulebook != self.rulebook.version)

    @property
    def age_notice(self) -> str | None:
        """Whether the rulebook's tables may be out of date for its day."""
        return self.rulebook.age_notice(self.ref.day)

    @cached_property
    def conditions(self) -> list[Finding]:
        """The stored findings, and the passes of an order."""
        if not isinstance(self.event, Order):
            return self.findings
        stored = {finding.check for finding in self.findings}
        passes = passes_of(self.store, self.records, self.policy, self.rulebook)
        return self.findings + [finding for finding in passes if finding.check not in stored]

    def with_outcome(self, outcome: str) -> list[Finding]:
        return [finding for finding in self.conditions if finding.outcome == outcome]

    @property
    def remark(self) -> str:
        """Why some checks, or all of them, are not among the stored findings."""
        event = self.event
        if self.ref.kind == "order" and self.with_outcome("pass"):
            return "The store only counts an order's passes, so these come from judging it again."
        if event and event.status in ("busted", "cancelled"):
            return f"It was {event.status}, so no check applies."
        if isinstance(event, Cross) and not self.findings:
            return "It has not been judged yet."
        if isinstance(event, Futures) and not event.link_id:
            return "A futures trade without a link is judged only as part of an RFC."
        return "" if self.findings else "The store holds no finding on it."

    @property
    def price_failed(self) -> bool:
        return any(f.check in _PRICE_CHECKS for f in self.with_outcome("fail"))

    @property
    def has_case(self) -> bool:
        return bool(self.findings or self.alerts or self.case.history)

    @cached_property
    def case(self) -> Case:
        case = case_of(self.store, self.ref.key)

        def masked(entry: Entry) -> Entry:
            return replace(entry, note=self.mask.text(entry.note))

        reopening = case.reopening and masked(case.reopening)
        return replace(case, history=tuple(map(masked, case.history)), reopening=reopening)

    @cached_property
    def precedents(self) -> Precedents | None:
        """How like alerts were closed. Without an alert, like undetermined subjects."""
        failing = self.alert.checks if self.alert else ()
        checks = failing or [f.check for f in self.findings if f.outcome == "undetermined"]
        if not checks or self.answer:
            return None
        settings = CaseSettings.load(self.settings)
        return precedents_of(
            self.store, settings, self.ref.key, self.firms, checks, undetermined=not failing
        )

    @cached_property
    def earlier(self) -> list[Row]:
        if not self.firms:
            return []
        return earlier_alerts(self.store, self.user, self.firms, self.ts, EARLIER_SHOWN)

    @cached_property
    def market(self) -> MarketReplay | None:
        if not isinstance(self.event, Cross | Order):
            return None
        for span in [self.asked_span] if self.asked_span else list(SPANS)[1:]:
            place = (self.ref.option_class, self.event, self.moment, span * SECOND)
            market = surroundings.market_around(self.store, *place, rulebook=self.rulebook)
            if sum(step.event.ts >= market.since for step in market.steps) > FEW_EVENTS:
                break
        return self.mask.orders_in(market) if market.steps else None

    @cached_property
    def moment(self) -> int:
        """When to show the market. An order may have failed long after it was entered."""
        if self.ref.kind != "order":
            return self.ts
        own = {str(record.event.ts): record.event.ts for record in self.records}
        cited = _values_of("ts", self.findings[0].evidence if self.findings else None)
        return own.get(self.asked_moment) or max([self.ts, *map(parse_time, cited)])

    @cached_property
    def matched(self) -> list[str]:
        """The futures trades that the findings name."""
        named = (_values_of("trade_id", finding.evidence) for finding in self.findings)
        return sorted({trade_id for ids in named for trade_id in ids})

    @cached_property
    def related(self) -> list[Record]:
        """An RFC's futures, or a future's RFCs: those that belong to it, and others nearby."""
        event = self.event
        if not (isinstance(event, Futures) or (isinstance(event, Cross) and event.kind == "rfc")):
            return []
        reach = max(3 * self.policy.futures_window, SECOND)
        named = self.matched if isinstance(event, Cross) else []
        near = surroundings.trades_near(self.store, self.ref, event, reach, named)
        # Another firm's trade is shown, masked, only if it backs this one.
        shown = [(record, self.mask.record(record)) for record in near]
        return [
            masked
            for record, masked in shown
            if masked is record or getattr(masked.event, "trade_id", None) in named
        ]

    @cached_property
    def timeline(self) -> Timeline | None:
        if not isinstance(self.event, Cross) or self.event.kind != "rfc":
            return None
        futures = [record.event for record in self.related if isinstance(record.event, Futures)]
        return futures_timeline(self.ts, self.policy.futures_window, futures, self.matched)


def load_investigation(
    store: Store,
    ref: Ref,
    settings: Settings,
    user: User = LOCAL,
    span: int | None = None,
    at: str = "",
) -> Investigation:
    here = "trading_day = %(day)s AND class = %(option_class)s"
    place = {"day": ref.day, "option_class": ref.option_class, "key": ref.key}
    # Alerts are written after their findings. Reading them first means that the findings shown
    # are never older than the revision that a closing will cover.
    alerts = store.query(
        f"SELECT body FROM alert_revisions WHERE {here} AND alert_id = %(key)s ORDER BY revision",
        **place,
    )
    rows = store.query(f"SELECT body FROM current_findings WHERE {here} AND key = %(key)s", **place)
    findings = sorted((finding_of(row["body"]) for row in rows), key=_reading_order)
    records = records_of(store, ref)
    revisions = [alert_of(row["body"]) for row in alerts]
    # A correction may have given a trade to other firms, so its latest firms decide who sees it.
    event = standing(records)
    named = [subject.firms for subject in (*findings, *reversed(revisions))]
    firms = next(iter(named), firms_of(event) if event else None)
    if firms is None or not user.sees(firms):
        raise NotFound(f"the store holds no {ref}")
    mask = Mask(store, user, [*findings, *(f for alert in revisions for f in alert.findings)])
    mask.allow([*firms, getattr(event, "link_id", None)])
    findings, revisions = list(map(mask.finding, findings)), list(map(mask.alert, revisions))
    return Investigation(store, ref, records, findings, revisions, settings, user, mask, span, at)


def _reading_order(finding: Finding) -> tuple[int, bool, int]:
    position = CHECK_NAMES.index(finding.check) if finding.check in CHECK_NAMES else -1
    return -OUTCOME_RANK[finding.outcome], finding.advisory, position


def _values_of(name: str, evidence: Any) -> Iterator[str]:
    if isinstance(evidence, dict):
        if isinstance(evidence.get(name), str):
            yield evidence[name]
        evidence = list(evidence.values())
    if isinstance(evidence, list):
        for item in evidence:
            yield from _values_of(name, item)
