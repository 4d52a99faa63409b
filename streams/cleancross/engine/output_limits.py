"""Keeping each finding and alert within one Kafka message of 1 MiB, and its integers in 64 bits.

Only a cross near the limits of the event format comes close. Its outcome is never changed, and
the record itself is archived whole.
"""

from typing import Any

import msgspec
from msgspec.structs import replace

from cleancross.model.findings import Alert, Finding

_FINDING_BYTES = 200_000
_FIRMS_BYTES = 50_000
_EVIDENCE_BYTES = 100_000
_ALERT_BYTES = 700_000
_REASON_CHARACTERS = 2_000
_CAUSE_CHARACTERS = 10_000

_to_json = msgspec.json.Encoder().encode
_to_msgpack = msgspec.msgpack.Encoder().encode


def fitted_finding(finding: Finding) -> tuple[Finding, bytes]:
    """The finding as it may be sent, and its JSON."""
    try:
        _to_msgpack(finding.evidence)
    except OverflowError:
        finding = replace(finding, evidence=_without_huge_integers(finding.evidence))
    body = _to_json(finding)
    if len(body) <= _FINDING_BYTES:
        return finding, body
    share = _EVIDENCE_BYTES // (len(finding.evidence) + 1)
    evidence = {n: value for n, value in finding.evidence.items() if len(_to_json(value)) <= share}
    if left_out := [name for name in finding.evidence if name not in evidence]:
        evidence["too_large_to_show"] = left_out
    answer = finding.answer
    finding = replace(
        finding,
        firms=_first_firms(finding.firms),
        reason=_cut(finding.reason, _REASON_CHARACTERS),
        evidence=evidence,
        answer=answer and replace(answer, reason=_cut(answer.reason, _REASON_CHARACTERS)),
    )
    return finding, _to_json(finding)


def fitted_alert(alert: Alert) -> Alert:
    """If it is too large, its findings lose what their own messages also hold."""
    if len(_to_json(alert)) <= _ALERT_BYTES:
        return alert
    findings = tuple(
        replace(
            finding,
            firms=(),
            series=(),
            evidence={},
            policy={},
            reason=_cut(finding.reason, _REASON_CHARACTERS),
        )
        for finding in alert.findings
    )
    cause = _cut(alert.cause, _CAUSE_CHARACTERS)
    return replace(alert, firms=_first_firms(alert.firms), cause=cause, findings=findings)


def _without_huge_integers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_huge_integers(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_huge_integers, value))
    return str(value) if isinstance(value, int) and abs(value) >= 2**63 else value


def _first_firms(firms: tuple[str, ...]) -> tuple[str, ...]:
    while len(_to_json(firms)) > _FIRMS_BYTES:
        firms = firms[: len(firms) // 2]
    return firms


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."
