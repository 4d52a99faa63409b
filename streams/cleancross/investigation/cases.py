"""Cases: what analysts decided about a subject, kept as entries of the hash chain."""

import os
import pwd
import threading
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from cleancross.errors import CleancrossError
from cleancross.investigation import chain
from cleancross.investigation.chain import Entry
from cleancross.investigation.wording import text_of
from cleancross.store import Store

STATUSES = ("open", "investigating", "escalated", "closed")
ACTIONS = (*STATUSES, "assigned", "noted")
LONGEST_NOTE = 10_000
LONGEST_NAME = 256

_COLUMNS = ", ".join(field.name for field in fields(Entry))
# Not needed to keep entries, only to spare the chain a fork for each pair of threads.
_appending = threading.Lock()


class Refused(CleancrossError):
    """The action cannot be recorded as it stands."""


@dataclass(frozen=True)
class Case:
    status: str = "open"
    assignee: str = ""
    reopened: bool = False
    history: tuple[Entry, ...] = ()
    # Follows from the alert's revisions at once, and joins the chain with the next action.
    reopening: Entry | None = None

    @property
    def timeline(self) -> list[Entry]:
        return [*self.history, *filter(None, [self.reopening])]


def login_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid {os.getuid()}"


def case_of(store: Store, key: str) -> Case:
    history = _entries(store, "alert_id = %(key)s", key=key)
    status, assignee, seen = "open", "", 0
    for entry in history:
        if entry.action in STATUSES:
            status, seen = entry.action, entry.revision
        elif entry.action == "assigned":
            assignee = entry.assignee
    reopening = _reopening(store, key, seen) if status == "closed" else None
    if reopening is None:
        return Case(status, assignee, history=tuple(history))
    recorded = any((e.action, e.revision) == ("reopened", reopening.revision) for e in history)
    return Case("open", assignee, True, tuple(history), None if recorded else reopening)


def act(
    store: Store,
    key: str,
    action: str,
    *,
    revision: int,
    actor: str,
    via: str,
    note: str = "",
    assignee: str = "",
) -> Entry:
    """Record one action. `revision` is the alert's as the actor saw it, or 0 if there was none."""
    draft = Entry(
        alert_id=key,
        revision=revision,
        action=action,
        assignee=_checked(assignee, "a name", LONGEST_NAME) if action == "assigned" else "",
        note=_checked(note, "a note", LONGEST_NOTE),
        actor=_checked(actor, "a name", LONGEST_NAME),
        via=via,
        at=0,
    )
    _refuse_if_incomplete(store, draft)
    with _appending:
        if reopening := case_of(store, key).reopening:
            _append(store, reopening)
        return _append(store, replace(draft, at=time.time_ns()))


def verify(store: Store, anchors: Sequence[str] = ()) -> chain.Verification:
    return chain.verify(_entries(store, "true"), anchors)


def people(store: Store) -> list[str]:
    """Who has acted on a case or been given one."""
    names = store.query_columns(
        """SELECT DISTINCT arrayJoin([actor, assignee]) AS name FROM case_history
        WHERE action != 'reopened' AND name != '' ORDER BY name LIMIT 200"""
    )
    return names.get("name", [])


def heads(store: Store) -> dict[str, int]:
    """The entries that no other follows, with their heights."""
    rows = store.query(
        "SELECT hash, height FROM case_history"
        " WHERE hash NOT IN (SELECT arrayJoin(parents) FROM case_history)"
    )
    return {text_of(row["hash"]): row["height"] for row in rows}


def _append(store: Store, draft: Entry) -> Entry:
    entry = draft.after(heads(store))
    store.insert_rows("case_history", [asdict(entry)])
    return entry


def _checked(text: str, what: str, longest: int) -> str:
    text = text.replace("\r\n", "\n").strip()
    if len(text) > longest:
        raise Refused(f"{what} holds at most {longest:,} characters, and this has {len(text):,}")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise Refused(f"{what} must be valid UTF-8") from None
    return text


def _refuse_if_incomplete(store: Store, draft: Entry) -> None:
    if draft.action not in ACTIONS:
        raise Refused(f"{draft.action[:40]!r} is not one of {', '.join(ACTIONS)}")
    if not draft.actor:
        raise Refused("an action needs the name of who takes it")
    if draft.action == "closed" and not draft.note:
        raise Refused("closing a case needs a reason")
    if draft.action == "noted" and not draft.note:
        raise Refused("the note is empty")
    (known,) = store.query(
        "SELECT max(revision) AS revision FROM alerts WHERE alert_id = %(key)s", key=draft.alert_id
    )
    # To close a revision that is yet to come would keep the case from reopening.
    if not 0 <= draft.revision <= known["revision"]:
        raise Refused(f"the alert has no revision {draft.revision}")


def _entries(store: Store, condition: str, **parameters: object) -> list[Entry]:
    rows = store.query(f"SELECT {_COLUMNS} FROM case_history WHERE {condition}", **parameters)
    return sorted(set(map(_entry_of, rows)), key=lambda entry: entry.place)


def _entry_of(row: dict[str, Any]) -> Entry:
    values: dict[str, Any] = {
        name: text_of(value) if isinstance(value, bytes) else value for name, value in row.items()
    }
    values["parents"] = tuple(map(text_of, row["parents"]))
    return Entry(**values)


def _reopening(store: Store, key: str, seen: int) -> Entry | None:
    gains = store.query(
        "SELECT revision, cause, stored_at FROM alert_gains"
        " WHERE alert_id = %(key)s AND revision > %(seen)s ORDER BY revision LIMIT 1",
        key=key,
        seen=seen,
    )
    if not gains:
        return None
    revision, cause, at = gains[0].values()
    return Entry(
        alert_id=key,
        revision=revision,
        action="reopened",
        note=cause,
        actor="cleancross",
        via=f"revision {revision}",
        at=at,
    )
