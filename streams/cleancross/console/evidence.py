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

from cleancross.console import cases
from cleancross.console.dossier import Dossier
from cleancross.console.rendering import render
from cleancross.feeds import bundle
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


def export(dossier: Dossier, exported_by: str) -> Bundle:
    ref, policy, rulebook = dossier.ref, dossier.policy, dossier.rulebook
    events, fresh = _least_events(dossier)
    differences = _differences(dossier, fresh)
    manifest = {
        "version": bundle.VERSION,
        "cleancross": version("cleancross"),
        "key": ref.key,
        "subject": ref.name,
        "subject_type": ref.kind,
        "since": format_time(dossier.ts),
        "until": format_time(dossier.ts),
        "orders": ref.kind == "order",
        "rulebook": rulebook.version,
        "reproduces": not differences,
        "differences": differences,
        "exported_at": format_time(time.time_ns()),
        "exported_by": exported_by,
        "history_heads": sorted(cases.heads(dossier.store)),
    }
    tables = {"policy": policy.recorded, "rulebook": rulebook.overrides}
    files = {
        bundle.MANIFEST: json.dumps(manifest, indent=2).encode() + b"\n",
        PAGE: render("subject.html", standalone=True, dossier=dossier, bundle=manifest).encode(),
        bundle.EVENTS: _event_lines(events),
        bundle.POLICY: tomli_w.dumps(tables).encode(),
        FINDINGS: _lines(dossier.findings),
        "alert.jsonl": _lines(dossier.alerts),
        "case.jsonl": _lines([asdict(entry) for entry in dossier.case.history]),
    }
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", ref.name)[:60]
    file_name = f"evidence-{ref.day}-{name}-{ref.key[:6]}.zip"
    return Bundle(file_name, bundle.with_checksums(files), differences)


def _least_events(dossier: Dossier) -> tuple[Batch, tuple[Finding, ...]]:
    """Other firms' business is left out, a type of event at a time, if no finding turns on it."""
    ref, policy, events = dossier.ref, dossier.policy, Batch()
    for batch in archive.batches(
        dossier.store, ref.option_class, dossier.ts, dossier.ts, policy, orders=ref.kind == "order"
    ):
        events.extend(batch)

    def findings_of(batch: Batch) -> tuple[Finding, ...]:
        with judge([batch], policy, dossier.rulebook) as results:
            return results.of_subject(ref.key)

    findings = findings_of(events)
    for kind in ("cross", "futures", "order", "position_list"):
        kept = [r for r in events.records if r.event.type != kind or _concerns(r.event, dossier)]
        fewer = Batch(kept, events.quotes)
        if len(kept) < len(events.records) and findings_of(fewer) == findings:
            events = fewer
    return events, findings


def _concerns(event: SparseEvent, dossier: Dossier) -> bool:
    subject = dossier.event
    if subject is None or any(event == record.event for record in dossier.records):
        return True
    link = getattr(subject, "link_id", None)
    if link and link == getattr(event, "link_id", None):
        return True
    if isinstance(event, Futures):
        return bool({event.buyer, event.seller} & set(dossier.firms))
    if isinstance(event, PositionList):
        return event.firm in dossier.firms
    if isinstance(event, Cross | Order) and isinstance(subject, Cross):
        return bool(set(event.all_series) & set(subject.all_series))
    return False


def _differences(dossier: Dossier, fresh: Sequence[Finding]) -> list[str]:
    stored, again = ({f.check: f for f in findings} for findings in (dossier.findings, fresh))
    differences = [
        f"{check}: stored as {_said(stored.get(check))}, now {_said(again.get(check))}"
        for check in sorted(stored.keys() | again.keys())
        if _substance(stored.get(check)) != _substance(again.get(check))
    ]
    if differences and not archive.holds_quotes(dossier.store, dossier.ref.day):
        differences.append("the retention setting has dropped that day's quotes")
    judged, available = dossier.judged, dossier.rulebook.version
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
