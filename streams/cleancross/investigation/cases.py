"""Cases: what people decided about a subject, worked out from the entries of the history."""

import re
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from pydantic import field_validator

from cleancross.errors import CleancrossError
from cleancross.investigation import chain
from cleancross.investigation.chain import Entry
from cleancross.investigation.users import Role, User
from cleancross.settings import Section, Settings
from cleancross.store import Store

STATUSES = ("open", "investigating", "escalated", "pending", "closed")
# What the command line and the API call each action, and what the history calls it.
ACTIONS = {
    "assign": "assigned",
    "note": "noted",
    "investigate": "investigating",
    "escalate": "escalated",
    "close": "closed",
    "reopen": "open",
    "approve": "approved",
    "reject": "rejected",
}
UNSPECIFIED = "unspecified"
LONGEST_NOTE = 10_000
LONGEST_NAME = 256

# What a disposition says of its alert: that it was right, that it was wrong, or neither.
Meaning = Literal["breach", "false_alert", "neither"]
_BUILT_IN: dict[str, Meaning] = {
    "breach": "breach",
    "no_breach": "false_alert",
    "data_error": "false_alert",
    "duplicate": "neither",
}
_STATUS_AFTER = {name: name for name in STATUSES} | {
    "approved": "closed",
    "rejected": "investigating",
}
NEEDS_NOTE = {
    "closed": "closing a case needs a reason",
    "rejected": "rejecting a closing needs a reason",
    "noted": "the note is empty",
}
_REVIEWS = ("approved", "rejected")


class Refused(CleancrossError):
    """The action cannot be recorded as it stands."""


class Conflict(Refused):
    """The action is sound, but the case is not in a state that allows it."""


class CaseSettings(Section):
    """The `[cases]` section."""

    dispositions: dict[str, Meaning] = {}  # noqa: RUF012 - pydantic copies defaults
    second_approval: bool = False

    @classmethod
    def load(cls, settings: Settings) -> Self:
        return settings.section("cases", cls)

    @property
    def meanings(self) -> dict[str, Meaning]:
        """Every disposition that can be chosen."""
        return _BUILT_IN | self.dispositions

    def dispositions_meaning(self, meaning: Meaning) -> list[str]:
        return [name for name, its in self.meanings.items() if its == meaning]

    @field_validator("dispositions", mode="before")
    @classmethod
    def _names_alone(cls, given: object) -> object:
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            return dict.fromkeys(given, "neither")
        return given

    @field_validator("dispositions")
    @classmethod
    def _new_names(cls, dispositions: dict[str, Meaning]) -> dict[str, Meaning]:
        for name in dispositions:
            if name in (*_BUILT_IN, UNSPECIFIED):
                raise ValueError(f"{name} is built in")
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
                raise ValueError(f"{name[:40]!r} is not a name like referred_to_finra")
        return dispositions


@dataclass(frozen=True)
class Case:
    status: str = "open"
    assignee: str = ""
    reopened: bool = False
    history: tuple[Entry, ...] = ()
    # Worked out from the alert's revisions when read. The next action adds it to the history.
    reopening: Entry | None = None

    @property
    def timeline(self) -> list[Entry]:
        return [*self.history, *filter(None, [self.reopening])]

    @property
    def closing(self) -> Entry | None:
        """The entry that closed the case or asked to, while that stands."""
        if self.status not in ("closed", "pending"):
            return None
        return next((e for e in reversed(self.history) if e.action in ("closed", "pending")), None)

    @property
    def decision(self) -> Entry | None:
        """The last entry that set the status."""
        return next((e for e in reversed(self.history) if e.action in _STATUS_AFTER), None)

    @property
    def disposition(self) -> str:
        if self.status not in ("closed", "pending") or not self.decision:
            return ""
        return self.decision.disposition or UNSPECIFIED

    def may_be_reviewed_by(self, user: User) -> bool:
        return user.has_role("supervisor") and not _why_not_reviewed(self, user, None)


def case_of(store: Store, key: str) -> Case:
    return cases_of(store, [key])[key]


def cases_of(store: Store, keys: Sequence[str]) -> dict[str, Case]:
    """The view `current_cases` says the same in SQL, for the queue."""
    histories: dict[str, list[Entry]] = {key: [] for key in keys}
    for entry in chain.entries_of(store, keys):
        histories[entry.alert_id].append(entry)
    cases = {key: _as_decided(history) for key, history in histories.items()}
    gains = _gains(store, [key for key, case in cases.items() if case.disposition])
    for key, reopenings in gains.items():
        case = cases[key]
        assert case.decision
        if unseen := [each for each in reopenings if each.revision > case.decision.revision]:
            recorded = {entry.revision for entry in case.history if entry.action == "reopened"}
            reopening = None if unseen[0].revision in recorded else unseen[0]
            cases[key] = replace(case, status="open", reopened=True, reopening=reopening)
    return cases


def _as_decided(history: list[Entry]) -> Case:
    status, assignee = "open", ""
    for entry in history:
        status = _STATUS_AFTER.get(entry.action, status)
        if entry.action == "assigned":
            assignee = entry.assignee
    return Case(status, assignee, history=tuple(history))


def _gains(store: Store, keys: list[str]) -> dict[str, list[Entry]]:
    """The revisions that added a failure or raised the severity, as entries that would reopen."""
    gains = defaultdict(list)
    sql = """SELECT alert_id, revision, cause AS note, stored_at AS at FROM alert_gains
        WHERE alert_id IN %(keys)s ORDER BY revision"""
    for row in store.query(sql, keys=keys) if keys else ():
        via = f"revision {row['revision']}"
        gains[row["alert_id"]].append(Entry(**row, action="reopened", actor="cleancross", via=via))
    return gains


@dataclass(frozen=True, kw_only=True)
class Action:
    """What someone asks to have done, to one case or to many."""

    name: str  # as the history calls it
    user: User
    via: str
    note: str = ""
    assignee: str = ""
    disposition: str = ""
    # When the user was shown the cases. A closing that was asked for later cannot be reviewed.
    as_of: int | None = None


@dataclass
class ActionResult:
    entries: list[Entry] = field(default_factory=list)  # one for each case that was acted on
    left: dict[str, str] = field(default_factory=dict)  # why each of the others was not


def act(
    store: Store,
    settings: CaseSettings,
    action: Action,
    revisions: Mapping[str, int],
    *,
    all_or_none: bool = True,
) -> ActionResult:
    """Record an action on each case, given its alert's revision as the user saw it (0 if none).

    The caller has made sure that the user may see these cases.
    """
    draft = _draft(settings, action)
    severities = _severities(store, revisions)
    outcome, drafts = ActionResult(), []
    with chain.writing:
        now = time.time_ns()
        for key, case in cases_of(store, list(revisions)).items():
            entry = replace(draft, alert_id=key, revision=revisions[key], at=now)
            if action.name in _REVIEWS:
                if cause := _why_not_reviewed(case, action.user, action.as_of):
                    outcome.left[key] = cause
                    continue
                assert case.closing
                if action.name == "approved":
                    seen, disposition = case.closing.revision, case.closing.disposition
                    entry = replace(entry, revision=seen, disposition=disposition)
            elif action.name == "closed" and settings.second_approval and severities[key] == "high":
                entry = replace(entry, action="pending")
            drafts += [*filter(None, [case.reopening]), entry]
        if outcome.left and (all_or_none or not drafts):
            key, cause = next(iter(outcome.left.items()))
            raise Conflict(f"case {key} cannot be {action.name}: {cause}")
        outcome.entries = [e for e in chain.append(store, drafts) if e.action != "reopened"]
    return outcome


def refuse_if_unsound(settings: CaseSettings, action: Action) -> None:
    """All that can be told without looking at a case."""
    _draft(settings, action)


def role_for(action: str) -> Role:
    return "supervisor" if action in _REVIEWS else "analyst"


def _draft(settings: CaseSettings, action: Action) -> Entry:
    name = action.name
    if name not in ACTIONS.values():
        raise Refused(f"{name[:40]!r} is not one of {', '.join(ACTIONS.values())}")
    action.user.require(role_for(name), "that action")
    draft = Entry(
        alert_id="",
        revision=0,
        action=name,
        assignee=checked(action.assignee, "a name", LONGEST_NAME) if name == "assigned" else "",
        disposition=(action.disposition or UNSPECIFIED) if name == "closed" else "",
        note=checked(action.note, "a note", LONGEST_NOTE),
        actor=checked(action.user.name, "a name", LONGEST_NAME),
        via=action.via,
        at=0,
    )
    if not draft.actor:
        raise Refused("an action needs the name of who takes it")
    if name in NEEDS_NOTE and not draft.note:
        raise Refused(NEEDS_NOTE[name])
    if draft.disposition not in ("", UNSPECIFIED, *settings.meanings):
        raise Refused(
            f"{draft.disposition[:40]!r} is not a disposition. Choose"
            f" {', '.join(settings.meanings)}, or add it to dispositions in [cases]"
        )
    return draft


def checked(text: str, what: str, longest: int) -> str:
    """A user's text as the history keeps it."""
    text = text.replace("\r\n", "\n").strip()
    if len(text) > longest:
        raise Refused(f"{what} holds at most {longest:,} characters, and this has {len(text):,}")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise Refused(f"{what} must be valid UTF-8") from None
    return text


def _severities(store: Store, revisions: Mapping[str, int]) -> dict[str, str]:
    """Of the revisions that were seen. If a later one is more severe, it reopens the case."""
    rows = store.query(
        "SELECT alert_id, revision, severity FROM alerts WHERE alert_id IN %(keys)s",
        keys=list(revisions),
    )
    known = {(row["alert_id"], row["revision"]): row["severity"] for row in rows}
    for key, revision in revisions.items():
        # Closing a revision that is yet to come would keep the case from reopening.
        if revision and (key, revision) not in known:
            raise Conflict(f"the alert {key} has no revision {revision}")
    return {key: known.get((key, revision), "") for key, revision in revisions.items()}


def _why_not_reviewed(case: Case, user: User, as_of: int | None) -> str:
    closing = case.closing
    if case.status != "pending" or closing is None:
        return "no closing of it awaits approval"
    if closing.actor.casefold() == user.name.strip().casefold():
        return f"{closing.actor} closed it, so it takes a different supervisor"
    if as_of is not None and closing.at > as_of:
        return "it was closed again after you loaded the page"
    return ""


def verify(store: Store, anchors: Sequence[str] = ()) -> chain.Verification:
    return chain.verify(chain.entries_of(store), anchors)


def people(store: Store) -> list[str]:
    """Who has acted on a case or been given one."""
    return store.column(
        """SELECT DISTINCT arrayJoin([actor, assignee]) AS name FROM case_history
        WHERE action != 'reopened' AND name != '' ORDER BY name LIMIT 200"""
    )
