"""Hiding other firms' business from a user who is limited to some firms.

Such a user never gets another firm's subject. But their own subject may turn on one, as when a
cross trades through a stranger's resting order. That order is then shown with its price and size,
and with aliases for its id, firm, account and link. One name always gets the same alias, so a
bundle of masked events still gives the same verdicts.
"""

import dataclasses
import hmac
import json
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar, cast

from msgspec.structs import replace

from cleancross.investigation.users import User
from cleancross.model.events import Cross, Futures, Order, PositionList, firms_of
from cleancross.model.findings import Alert, Finding
from cleancross.model.parsing import restore_event
from cleancross.model.records import Record
from cleancross.store import Store

E = TypeVar("E")

_IDS = ("order_id", "cross_id", "trade_id")
_FIRMS = ("firm", "buyer", "seller")
_NAMES = (*_FIRMS, "account", "link_id")
_NO_ID = re.compile(r"[a-z]*|\d{1,4}")  # plain words and small numbers, though ids may equal them
_REJECTS = "rejected_records"
_REJECTS_NAMED = re.compile(r"; the record rejected at .* may be the missing \w+", re.DOTALL)
# Ids are easy to guess, so an alias is keyed. It holds until the process ends.
_KEY = secrets.token_bytes(32)


def without_rejects(finding: Finding) -> Finding:
    """As the engine gave it, before `check` named the rejected records that may bear on it."""
    if _REJECTS not in finding.evidence:
        return finding
    evidence = {name: item for name, item in finding.evidence.items() if name != _REJECTS}
    return replace(finding, reason=_REJECTS_NAMED.sub("", finding.reason), evidence=evidence)


class Mask:
    """For a user without a limit, every method gives back what it is given."""

    def __init__(self, store: Store, user: User, findings: Sequence[Finding]) -> None:
        """`findings` are all those whose evidence or wording will be shown."""
        self._user = user
        self._known: set[str] = set()  # firms and links that the user's own subjects show anyway
        self._aliases: dict[str, str] = {}
        if user.limited:
            for finding in findings:
                self.allow([*finding.firms, finding.evidence.get("link_id")])
            self._aliases = {name: _alias(name) for name in _foreign_ids(store, user, findings)}
            for finding in findings:
                self._masked(finding.evidence)  # learns the firms that a reason may name
        names = "|".join(map(re.escape, sorted(self._aliases, key=len, reverse=True)))
        self._pattern = re.compile(rf"(?<![\w.-])(?:{names})(?![\w-]|\.\d)") if names else None

    def allow(self, names: Iterable[str | None]) -> None:
        self._known |= {name.upper() for name in names if name}

    def hides(self, event: object) -> bool:
        return isinstance(event, Cross | Order | Futures) and not self._user.sees(firms_of(event))

    def is_alias(self, name: str) -> bool:
        return name in self._aliases.values()

    def text(self, text: str) -> str:
        if self._user.limited:
            text = _REJECTS_NAMED.sub("", text)
        return self._pattern.sub(lambda name: _alias(name[0]), text) if self._pattern else text

    def finding(self, finding: Finding) -> Finding:
        if not self._user.limited:
            return finding
        finding = without_rejects(finding)
        answer = finding.answer and replace(finding.answer, reason=self.text(finding.answer.reason))
        evidence = self._masked(finding.evidence)
        return replace(finding, reason=self.text(finding.reason), evidence=evidence, answer=answer)

    def alert(self, alert: Alert) -> Alert:
        findings = tuple(map(self.finding, alert.findings))
        return replace(alert, cause=self.text(alert.cause), findings=findings)

    def event(self, event: E) -> E:
        if not self.hides(event):
            return event
        assert isinstance(event, Cross | Order | Futures)
        fields = self._masked(json.loads(event.to_json()), foreign=True)
        return cast(E, restore_event(json.dumps(fields).encode()))

    def orders_in(self, value: E) -> E:
        """With every order in it masked, however deep in dataclasses and collections it lies."""
        if not self._user.limited:
            return value
        masked_order = cache(self.event)

        def walk(part: Any) -> Any:
            if isinstance(part, Order):
                return masked_order(part) if self.hides(part) else part
            if isinstance(part, list | tuple):
                return type(part)(map(walk, part))
            if isinstance(part, dict):
                return {name: walk(item) for name, item in part.items()}
            if dataclasses.is_dataclass(part) and not isinstance(part, type):
                fields = {f.name: walk(getattr(part, f.name)) for f in dataclasses.fields(part)}
                return dataclasses.replace(part, **fields)
            return part

        return cast(E, walk(value))

    def record(self, record: Record) -> Record:
        """A foreign record loses its raw bytes and the name of its source."""
        if not self.hides(record.event):
            return record
        return Record.of(self.event(record.event), replace(record.place, source="withheld"))

    def position_list(self, listed: PositionList, series: Sequence[str]) -> PositionList:
        """Another firm's list, cut down to these series."""
        firm = listed.firm if listed.firm.upper() in self._known else _alias(listed.firm)
        positions = tuple(each for each in listed.positions if each.series in series)
        return PositionList(ts=listed.ts, firm=firm, positions=positions)

    def _masked(self, value: Any, *, foreign: bool = False) -> Any:
        if isinstance(value, list):
            return [
                self._aliases.get(item, item)
                if isinstance(item, str)
                else self._masked(item, foreign=foreign)
                for item in value
            ]
        if not isinstance(value, dict):
            return value
        ids = [value[name] for name in _IDS if isinstance(value.get(name), str)]
        # An id alone does not settle it: on another venue or day, the user's firm may have it too.
        firms = [value[name] for name in _FIRMS if isinstance(value.get(name), str)]
        others = bool(ids and firms) and not self._user.sees(firms)
        foreign = foreign or others or any(each in self._aliases for each in ids)
        masked = {name: self._masked(item, foreign=foreign) for name, item in value.items()}
        for name in (*_IDS, *_NAMES) if foreign else ():
            real = value.get(name)
            # Trades are matched by their firms, so those that the user knows of must stay.
            stays = name in _NAMES and "order_id" not in value and str(real).upper() in self._known
            if isinstance(real, str) and not stays:
                masked[name] = _alias(real)
                if real.upper() not in self._known:
                    self._aliases[real] = masked[name]
        return masked


def _alias(name: str) -> str:
    return f"WITHHELD-{hmac.digest(_KEY, name.upper().encode(), 'sha256')[:4].hex().upper()}"


def _foreign_ids(store: Store, user: User, findings: Sequence[Finding]) -> set[str]:
    """The ids that the findings name and that belong to no subject of the user's firms."""
    named = {pair for finding in findings for pair in _possible_ids(finding.evidence)}
    # A stored reason may name a record that its evidence, which lists only so many, left out.
    words = {word.strip(",;:()") for finding in findings for word in finding.reason.split()}
    named |= {(word, False) for word in words if not _NO_ID.fullmatch(word)}
    if not named:
        return set()
    rows = store.query(
        f"""SELECT id, max({user.sees_sql}) AS own FROM events
        WHERE class IN %(classes)s AND id IN %(ids)s AND id != '' GROUP BY id""",
        classes={finding.option_class for finding in findings},
        ids={name for name, _ in named},
    )
    # An id that the archive has yet to store is hidden too, since nothing says whose it is.
    ids = {name for name, certain in named if certain} | {row["id"] for row in rows}
    return ids - {row["id"] for row in rows if row["own"]} - {f.subject for f in findings}


def _possible_ids(evidence: Any) -> Iterator[tuple[str, bool]]:
    """Each with whether it is certainly an id: a list of texts may hold ids or anything else."""
    if isinstance(evidence, dict):
        for name, item in evidence.items():
            if name in _IDS and isinstance(item, str):
                yield item, True
            else:
                yield from _possible_ids(item)
    elif isinstance(evidence, list):
        for item in evidence:
            yield from [(item, False)] if isinstance(item, str) else _possible_ids(item)
