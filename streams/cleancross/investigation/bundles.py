"""The evidence bundle of one subject. It is judged again before it is handed over."""

import json
import re
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import msgspec
import tomli_w

from cleancross.feeds import bundle
from cleancross.investigation import cases
from cleancross.investigation.rendering import render
from cleancross.investigation.subject import Investigation
from cleancross.judging.batch import judge
from cleancross.model.events import Cross, Futures, Order, PositionList, SparseEvent
from cleancross.model.findings import Finding
from cleancross.model.records import Batch
from cleancross.model.times import format_time
from cleancross.store import archive

PAGE = "evidence.html"
FINDINGS = "findings.jsonl"


@dataclass(frozen=True)
class Bundle:
    file_name: str
    files: dict[str, bytes]
    differences: list[str]  # between the stored findings and what its events give

    def zipped(self) -> bytes:
        return bundle.zipped(self.files)


def export(investigation: Investigation, exported_by: str) -> Bundle:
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
        "rulebook": rulebook.version,
        "reproduces": not differences,
        "differences": differences,
        "exported_at": format_time(time.time_ns()),
        "exported_by": exported_by,
        "history_heads": sorted(cases.heads(investigation.store)),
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
        "case.jsonl": _lines([asdict(entry) for entry in investigation.case.history]),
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
        events.extend(batch)

    def findings_of(batch: Batch) -> tuple[Finding, ...]:
        with judge([batch], policy, investigation.rulebook) as results:
            return results.of_subject(ref.key)

    findings = findings_of(events)
    for kind in ("cross", "futures", "order", "position_list"):
        kept = [
            r for r in events.records if r.event.type != kind or _concerns(r.event, investigation)
        ]
        fewer = Batch(kept, events.quotes)
        if len(kept) < len(events.records) and findings_of(fewer) == findings:
            events = fewer
    return events, findings


def _concerns(event: SparseEvent, investigation: Investigation) -> bool:
    subject = investigation.event
    if subject is None or any(event == record.event for record in investigation.records):
        return True
    link = getattr(subject, "link_id", None)
    if link and link == getattr(event, "link_id", None):
        return True
    if isinstance(event, Futures):
        return bool({event.buyer, event.seller} & set(investigation.firms))
    if isinstance(event, PositionList):
        return event.firm in investigation.firms
    if isinstance(event, Cross | Order) and isinstance(subject, Cross):
        return bool(set(event.all_series) & set(subject.all_series))
    return False


def _differences(investigation: Investigation, fresh: Sequence[Finding]) -> list[str]:
    stored, again = ({f.check: f for f in findings} for findings in (investigation.findings, fresh))
    differences = [
        f"{check}: stored as {_said(stored.get(check))}, now {_said(again.get(check))}"
        for check in sorted(stored.keys() | again.keys())
        if _substance(stored.get(check)) != _substance(again.get(check))
    ]
    if differences and not archive.holds_quotes(investigation.store, investigation.ref.day):
        differences.append("the retention setting has dropped that day's quotes")
    judged, available = investigation.judged, investigation.rulebook.version
    if differences and judged and judged.rulebook != available:
        differences.append(f"it was judged under rulebook {judged.rulebook}, not {available}")
    return differences


def _substance(finding: Finding | None) -> object:
    return finding and (finding.outcome, finding.reason, finding.severity, finding.evidence)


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
