"""The evidence bundle of one subject. It is judged again before it is handed over."""

import json
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import msgspec
import tomli_w

from cleancross.feeds import bundle
from cleancross.investigation import chain
from cleancross.investigation.coverage import lost_input
from cleancross.investigation.masking import without_rejects
from cleancross.investigation.rendering import render
from cleancross.investigation.subject import Investigation
from cleancross.judging.batch import judge
from cleancross.model.events import Cross, Futures, Order, PositionList, SparseEvent, firms_of
from cleancross.model.findings import Finding
from cleancross.model.records import Batch, Record
from cleancross.model.times import format_time
from cleancross.store import archive

PAGE = "evidence.html"
FINDINGS = "findings.jsonl"

_FIRMS_BUSINESS = ("cross", "futures", "order", "position_list")


@dataclass(frozen=True)
class Bundle:
    file_name: str
    files: dict[str, bytes]
    differences: list[str]  # between the stored findings and what its events give

    def zipped(self) -> bytes:
        return bundle.zipped(self.files)


def export(investigation: Investigation) -> Bundle:
    ref, policy, rulebook = investigation.ref, investigation.policy, investigation.rulebook
    events, fresh = _least_events(investigation)
    differences = _differences(investigation, fresh)
    manifest = {
        "version": bundle.VERSION,
        "cleancross": version("cleancross"),
        "key": ref.key,
        "subject": ref.name,
        "subject_type": ref.kind,
        "since": format_time(investigation.ts),
        "until": format_time(investigation.ts),
        "orders": ref.kind == "order",
        "rulebook": investigation.judged.rulebook if investigation.judged else rulebook.version,
        "reproduced_under": rulebook.version,
        "reproduces": not differences,
        "differences": differences,
        "exported_at": format_time(time.time_ns()),
        "exported_by": investigation.user.name,
        "history_heads": sorted(chain.heads(investigation.store)),
    }
    tables = {"policy": policy.recorded, "rulebook": rulebook.overrides}
    files = {
        bundle.MANIFEST: json.dumps(manifest, indent=2).encode() + b"\n",
        PAGE: render(
            "subject.html", standalone=True, investigation=investigation, bundle=manifest
        ).encode(),
        bundle.EVENTS: _event_lines(events),
        bundle.POLICY: tomli_w.dumps(tables).encode(),
        FINDINGS: _lines(investigation.findings),
        "alert.jsonl": _lines(investigation.alerts),
        "case.jsonl": _lines([entry.as_json() for entry in investigation.case.history]),
    }
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", ref.name)[:60]
    file_name = f"evidence-{ref.day}-{name}-{ref.key[:6]}.zip"
    return Bundle(file_name, bundle.with_checksums(files), differences)


def _least_events(investigation: Investigation) -> tuple[Batch, tuple[Finding, ...]]:
    """Other firms' business is left out, a type of event at a time, if no finding turns on it."""
    ref, policy, events = investigation.ref, investigation.policy, Batch()
    for batch in archive.batches(
        investigation.store,
        ref.option_class,
        investigation.ts,
        investigation.ts,
        policy,
        orders=ref.kind == "order",
    ):
        # Only what an events file can hold is kept, so that this judges what `check` will.
        events.extend(Batch([*batch.records, *batch.corrections], batch.quotes))

    def findings_of(batch: Batch) -> tuple[Finding, ...]:
        with judge([batch], policy, investigation.rulebook) as results:
            return results.of_subject(ref.key)

    findings = findings_of(events)
    for kind in _FIRMS_BUSINESS:
        kept = [
            r for r in events.records if r.event.type != kind or _concerns(r.event, investigation)
        ]
        fewer = Batch(kept, events.quotes)
        if len(kept) < len(events.records) and findings_of(fewer) == findings:
            events = fewer
    if investigation.user.limited:
        events = _masked(events, investigation, lambda batch: findings_of(batch) == findings)
        return events, findings_of(events)
    return events, findings


def _masked(events: Batch, investigation: Investigation, same: Callable[[Batch], bool]) -> Batch:
    """For a limited user: other firms' records go if the findings stay the `same`, else masked."""
    user, mask, subject = investigation.user, investigation.mask, investigation.event
    own = {record.event for record in investigation.records}

    def foreign(event: SparseEvent) -> bool:
        if isinstance(event, PositionList):
            return not user.sees([event.firm])
        return event not in own and mask.hides(event)

    records = events.records
    for kind in _FIRMS_BUSINESS:
        kept = [r for r in records if r.event.type != kind or not foreign(r.event)]
        if len(kept) < len(records) and same(Batch(kept, events.quotes)):
            records = kept
    mask.allow(getattr(r.event, "link_id", None) for r in records if not foreign(r.event))
    series = subject.all_series if isinstance(subject, Cross) else ()

    def masked(record: Record) -> Record:
        if not foreign(record.event):
            return record
        if isinstance(record.event, PositionList):
            return Record.of(mask.position_list(record.event, series), record.place)
        return mask.record(record)

    return Batch(list(map(masked, records)), events.quotes)


def _concerns(event: SparseEvent, investigation: Investigation) -> bool:
    subject = investigation.event
    if subject is None or any(event == record.event for record in investigation.records):
        return True
    firms = {firm.upper() for firm in investigation.firms}
    link = getattr(subject, "link_id", None)
    if link and link == getattr(event, "link_id", None):
        return True
    if isinstance(event, Futures):
        return any(firm.upper() in firms for firm in firms_of(event))
    if isinstance(event, PositionList):
        return event.firm.upper() in firms
    if isinstance(event, Cross | Order) and isinstance(subject, Cross):
        return bool(set(event.all_series) & set(subject.all_series))
    return False


def _differences(investigation: Investigation, fresh: Sequence[Finding]) -> list[str]:
    stored, again = ({f.check: f for f in findings} for findings in (investigation.findings, fresh))
    checks, outdated = stored.keys() | again.keys(), investigation.outdated
    if outdated:
        # A later rulebook words things differently and adds checks. Only its verdicts must agree.
        checks -= {
            check for check in again.keys() - stored.keys() if again[check].outcome == "pass"
        }
    # Aliases sort differently from the ids that they stand for, which reorders masked evidence.
    loosely = outdated or investigation.user.limited
    differences = [
        f"{check}: stored as {_said(stored.get(check))}, now {_said(again.get(check))}"
        for check in sorted(checks)
        if _substance(stored.get(check), loosely) != _substance(again.get(check), loosely)
    ]
    if differences and not archive.holds_quotes(investigation.store, investigation.ref.day):
        differences.append("the retention setting has dropped that day's quotes")
    if differences and lost_input(investigation.store, investigation.ref.day):
        differences.append("the pipeline lost input that day, which a bundle cannot express")
    judged, available = investigation.judged, investigation.rulebook.version
    if differences and judged and outdated:
        differences.append(f"it was judged under rulebook {judged.rulebook}, not {available}")
    return differences


def _substance(finding: Finding | None, verdict_only: bool) -> object:
    if finding is None:
        return None
    finding = without_rejects(finding)  # a bundle holds no rejected records
    return finding.outcome, finding.severity, verdict_only or (finding.reason, finding.evidence)


def _said(finding: Finding | None) -> str:
    return f"{finding.outcome} ({finding.reason})" if finding else "no finding"


def _event_lines(batch: Batch) -> bytes:
    events = [
        *(quote for quotes in batch.quotes for quote in quotes.events()),
        *(record.event for record in batch.records),
    ]
    return b"".join(event.to_json() + b"\n" for event in sorted(events, key=lambda e: e.ts))


def _lines(values: Sequence[Any]) -> bytes:
    return msgspec.json.Encoder().encode_lines(values)
