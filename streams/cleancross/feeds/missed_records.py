"""Findings that miss a cross or a future name the rejected records that may be it.

A rejected record could not be parsed, so it is matched by the words in its text. The outcome
stays: the record may be something else, and mending it revises the finding.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import msgspec

from cleancross.model.findings import Finding
from cleancross.model.records import Reject

Kind = Literal["cross", "future"]

MOST_NAMED = 3
_MISSES: dict[str, Kind] = {
    "futures_orphan": "cross",
    "futures_present": "future",
    "futures_quantity": "future",
    "futures_timing": "future",
}
_ANY = ""  # stands for a file that was refused whole, in place of a link or a firm
_WORD = re.compile(r"\w+(?:[-./:]\w+)*")
_SIGNS: dict[Kind, re.Pattern[str]] = {
    "cross": re.compile(r"\brfc\b|cross.?id|\b54[89]=|^cross |hold crosses"),
    "future": re.compile(
        r"\b(m?es|sp|spk|vx(m|\d\d)?)/?[fghjkmnquvxz]\d{1,4}\b|\bfut(ures)?\b|trade.?id"
    ),
}
_OPTION = re.compile(r"\d{6}[cp]\d{8}")
_WHOLE_FILE = re.compile(r"hold (crosses|futures)|nothing from this \w+ on|truncated or corrupt")


def naming_rejected_records(findings: Iterable[bytes], rejects: Iterable[Reject]) -> list[Finding]:
    """From findings as JSON, those that have a rejected record to name, amended."""
    wanted: defaultdict[tuple[Kind, str], list[Finding]] = defaultdict(list)
    for body in findings:
        if b'"futures_' in body and b'"outcome":"fail"' in body:
            finding = msgspec.json.decode(body, type=Finding)
            if finding.check in _MISSES and finding.outcome == "fail":
                for name in {_ANY, finding.evidence.get("link_id") or _ANY, *finding.firms}:
                    wanted[_MISSES[finding.check], name.casefold()].append(finding)
    # Records that carry the link go first, since a firm is on many.
    named: dict[tuple[str, str], tuple[Finding, dict[bool, list[Reject]]]] = {}
    for reject in rejects if wanted else ():
        for kind, word in _clues(reject):
            for finding in wanted.get((kind, word), ()):
                _, found = named.setdefault((finding.key, finding.check), (finding, {}))
                by_link = word == (finding.evidence.get("link_id") or " ").casefold()
                some = found.setdefault(by_link, [])
                if len(some) < MOST_NAMED and reject not in some:
                    some.append(reject)
    return [_amended(finding, found.get(True) or found[False]) for finding, found in named.values()]


def _clues(reject: Reject) -> list[tuple[Kind, str]]:
    """What the record may be, with each word that may be its link or one of its firms."""
    text = reject.raw.decode(errors="replace").casefold()
    described = f"{reject.reason.casefold()} {text}"
    kinds = [kind for kind, signs in _SIGNS.items() if signs.search(described)]
    if not kinds and _OPTION.search(text):
        return []  # a quote or an order
    words = {*_WORD.findall(text), *re.split(r'\s*[,;\t|\x01="\n]\s*', text)} - {_ANY}
    if _WHOLE_FILE.search(reject.reason):
        words.add(_ANY)
    return [(kind, word) for kind in kinds or _SIGNS for word in words]


def _amended(finding: Finding, rejects: list[Reject]) -> Finding:
    places = " or ".join(str(reject.place) for reject in rejects)
    listed = [{"place": str(reject.place), "reason": reject.reason} for reject in rejects]
    return msgspec.structs.replace(
        finding,
        reason=f"{finding.reason}; the record rejected at {places} may be the missing "
        + _MISSES[finding.check],
        evidence=finding.evidence | {"rejected_records": listed},
    )
