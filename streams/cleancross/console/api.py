"""The JSON API. Each route is declared once here, for the router and the OpenAPI document."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from http import HTTPStatus
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args

import msgspec
from aiohttp import web
from msgspec import UNSET, Meta, Struct, UnsetType

from cleancross.console.visit import Visit, attachment
from cleancross.errors import SettingsError
from cleancross.investigation import bundles, cases, listings, lookup, queue
from cleancross.investigation.chain import Entry
from cleancross.investigation.subject import CHECK_NAMES, Investigation, load_investigation
from cleancross.investigation.wording import parse_moment
from cleancross.model.findings import Alert, Finding, HealthAlert, Outcome, Severity, SubjectType
from cleancross.model.series import class_of_root, series_symbol
from cleancross.model.times import FOREVER, format_time, parse_time
from cleancross.store.finding_queries import FindingFilter

T = TypeVar("T")
Schema = dict[str, Any]

USUAL_LIMIT, HIGHEST_LIMIT = 100, 1000
MOST_IDS = 10_000
_EPOCH = date(1970, 1, 1)

# What is sent and answered. Docstrings here become descriptions in the OpenAPI document.


class Problem(Struct):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int
    detail: str


class Listing(Struct, Generic[T]):
    """One page. Give `next` as `cursor` for the one after it; it is null on the last."""

    items: list[T]
    next: str | None


class AlertSummary(Struct, kw_only=True):
    """An alert with its case, or an undetermined subject, which has no severity and revision 0."""

    alert_id: str
    revision: int
    subject: str
    subject_type: SubjectType
    trading_day: str
    option_class: str = msgspec.field(name="class")
    venue: str
    ts: str
    firms: list[str]
    series: list[str]
    severity: Severity | None
    advisory: bool
    checks: list[str]
    reasons: list[str]
    withdrawn: bool
    raised_at: str
    queued_at: str
    status: Literal["open", "investigating", "escalated", "pending", "closed", "withdrawn"]
    reopened: bool
    assignee: str
    disposition: str | None


class HistoryEntry(Struct, kw_only=True):
    """One action on a case. A closing that awaits a second supervisor has the action `pending`."""

    alert_id: str
    revision: int
    action: str
    assignee: str
    disposition: str | None
    note: str
    actor: str
    via: str
    at: str
    hash: str


class AlertDetail(AlertSummary, kw_only=True):
    """`precedents` counts the closings of like alerts, by disposition."""

    findings: list[Finding]
    revisions: list[Alert]
    history: list[HistoryEntry]
    precedents: dict[str, int]


Id = Annotated[str, Meta(min_length=1, max_length=cases.LONGEST_NAME)]
Note = Annotated[str, Meta(max_length=cases.LONGEST_NOTE)]
Revision = Annotated[float, Meta(ge=0, le=2**31, multiple_of=1)]  # in JSON, 2.0 is the integer 2
Name = Annotated[str, Meta(max_length=cases.LONGEST_NAME)]


class CaseAction(Struct, forbid_unknown_fields=True):
    """One action on some cases. Either all are recorded or none is.

    As on the command line, `reason` and `note` are one field under two names, and so are
    `assignee` and `to`. `revisions` gives, by alert id, the revision that the decision was made
    on; the default is the latest.
    """

    ids: Annotated[list[Id], Meta(min_length=1, max_length=MOST_IDS)]
    action: str
    disposition: str | UnsetType = UNSET
    reason: Note | UnsetType = UNSET
    note: Note | UnsetType = UNSET
    assignee: Name | UnsetType = UNSET
    to: Name | UnsetType = UNSET
    revisions: dict[str, Revision] | UnsetType = UNSET


@dataclass(frozen=True)
class Parameter:
    """Of a query. Its value is checked against the same schema that the document shows."""

    name: str
    description: str
    schema: Schema = field(default_factory=lambda: {"type": "string", "maxLength": 256})
    repeats: bool = False

    def check(self, value: str) -> None:
        schema, said = self.schema, f"{self.name}: {value[:40]!r}"
        if value not in schema.get("enum", [value]):
            raise SettingsError(f"{said} is not one of {', '.join(schema['enum'])}")
        if schema["type"] == "integer":
            low, high = schema["minimum"], schema["maximum"]
            if not (re.fullmatch("[0-9]{1,9}", value) and low <= int(value) <= high):
                raise SettingsError(f"{said} is not a whole number from {low} to {high}")
        if len(value) > schema.get("maxLength", len(value)):
            raise SettingsError(f"{said} has over {schema['maxLength']} characters")
        if "pattern" in schema and not re.fullmatch(schema["pattern"], value):
            raise SettingsError(
                f"{said} is not {self.description[0].lower()}{self.description[1:]}"
            )


Given = Mapping[str, list[str]]


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    summary: str
    answer: Callable[[Visit, Given], web.Response]
    gives: object  # the type of its JSON, or the media type of its file
    parameters: Sequence[Parameter] = ()
    takes: type | None = None

    def serve(self, visit: Visit) -> web.Response:
        """A misspelt filter is refused: ignored, it would give a wrong list that looks right."""
        known = {parameter.name: parameter for parameter in self.parameters}
        given: dict[str, list[str]] = {}
        for name, value in visit.parameters:
            if name not in known:
                takes = ", ".join(known) or "none"
                raise SettingsError(f"{name[:40]!r} is not a parameter. This route takes {takes}")
            if name in given and not known[name].repeats:
                raise SettingsError(f"{name} is given twice")
            known[name].check(value)
            given.setdefault(name, []).append(value)
        return self.answer(visit, given)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> web.Response:
    detail = detail.encode(errors="backslashreplace").decode()
    body = msgspec.json.encode(Problem("about:blank", HTTPStatus(status).phrase, status, detail))
    return web.Response(
        body=body, status=status, headers=headers, content_type="application/problem+json"
    )


def json_response(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")


def _listing(
    given: Given, read: Callable[[int], list[T]], cursor_of: Callable[[T], str]
) -> web.Response:
    """One item more than the limit is read, to learn whether another page follows."""
    limit = int(given.get("limit", [USUAL_LIMIT])[0])
    items = read(limit + 1)
    more = len(items) > limit
    return json_response(Listing(items[:limit], cursor_of(items[limit - 1]) if more else None))


def list_alerts(visit: Visit, given: Given) -> web.Response:
    texts = {"tab" if name == "queue" else name: values[0] for name, values in given.items()}
    for name in texts.keys() & {"day", "from", "to"}:
        texts[name] = _within_range(name, texts[name])
    filters = queue.Filters.parse(texts, visit.user)
    raised_at, _, key = texts.get("cursor", "0-").partition("-")
    after = min(int(raised_at), FOREVER), key
    return _listing(
        given,
        lambda most: list(map(_summary, queue.rows_after(visit.store, filters, after, most))),
        lambda alert: f"{parse_time(alert.raised_at)}-{alert.alert_id}",
    )


def _summary(row: queue.Row) -> AlertSummary:
    times = {name: format_time(row[name]) for name in ("ts", "raised_at", "queued_at")}
    optional = {name: row[name] or None for name in ("severity", "disposition")}
    day = {"trading_day": str(row["trading_day"])}
    return msgspec.convert(row | times | optional | day, AlertSummary, strict=False)


def list_findings(visit: Visit, given: Given) -> web.Response:
    def each(name: str, normal: Callable[[str], str] = str) -> list[str]:
        return [_normal(normal, value) for value in given.get(name, ())]

    def moment(name: str, otherwise: int) -> int:
        if name not in given:
            return otherwise
        try:
            return parse_moment(_within_range(name, given[name][0]), end=name == "until")
        except ValueError as error:
            raise SettingsError(f"{name}: {error}") from None

    wanted = FindingFilter(
        since=moment("since", 0),
        until=moment("until", FOREVER),
        days=[date.fromisoformat(_within_range("day", day)) for day in each("day")],
        classes=each("class", class_of_root),
        checks=each("check"),
        outcomes=each("outcome"),
        severities=each("severity"),
        subjects=each("subject"),
        subject_types=each("subject_type"),
        venues=each("venue", str.upper),
        firms=each("firm"),
        series=each("series", series_symbol),
    )
    days, key, check = given.get("cursor", ["0--"])[0].split("-")
    after = _EPOCH + timedelta(min(int(days), 65_000)), key, check
    return _listing(
        given,
        lambda most: listings.findings_after(visit.store, visit.user, wanted, after, most),
        lambda f: f"{(date.fromisoformat(f.trading_day) - _EPOCH).days}-{f.key}-{f.check}",
    )


def _normal(spelling_of: Callable[[str], str], text: str) -> str:
    """What has no normal spelling is left as it is, and matches nothing."""
    with suppress(ValueError):
        return spelling_of(text)
    return text


def _within_range(name: str, text: str) -> str:
    """A bound outside the store's years, such as 9999-12-31, means no bound."""
    try:
        if not re.fullmatch(r"\d{4}-\d\d-\d\d" if name == "day" else r"[\d-]{10}.*", text, re.A):
            raise ValueError
        day = date.fromisoformat(text[:10])
    except ValueError:
        example = "2021-01-06" + " or 2021-01-06T11:00:00-05:00" * (name != "day")
        raise SettingsError(f"{name}: {text[:40]!r} is not like {example}") from None
    nearest = min(max(day, date(1990, 1, 3)), date(2148, 12, 29))
    # In a query, an offset's unescaped + arrives as a space.
    return f"{nearest}{re.sub(r' (?=[0-9]{2}:[0-9]{2}$)(?<=.{9})', '+', text[10:])}"


def list_health(visit: Visit, given: Given) -> web.Response:
    status = given.get("status", ["raised"])[0]
    statuses = ["raised", "withdrawn"] if status == "any" else [status]
    after = bytes.fromhex(given.get("cursor", [""])[0])
    return _listing(
        given,
        lambda most: listings.health_after(visit.store, visit.user, statuses, after, most),
        lambda alert: alert.alert_id.encode().hex(),
    )


def _investigation(visit: Visit) -> Investigation:
    ref = lookup.resolve(visit.store, visit.parts["id"], user=visit.user)
    return load_investigation(visit.store, ref, visit.settings, visit.user)


def show_alert(visit: Visit, _: Given) -> web.Response:
    investigation = _investigation(visit)
    row = queue.row_of(visit.store, visit.user, investigation.ref.key)
    if row is None:
        raise lookup.NotFound(f"{investigation.ref} has no alert, and nothing undetermined")
    like = investigation.precedents
    detail = AlertDetail(
        **msgspec.structs.asdict(_summary(row)),
        findings=investigation.findings,
        revisions=investigation.alerts,
        history=list(map(_history_entry, investigation.case.timeline)),
        precedents=like.dispositions if like else {},
    )
    return json_response(detail)


def _history_entry(entry: Entry) -> HistoryEntry:
    disposition = entry.disposition or (cases.UNSPECIFIED if entry.action == "closed" else None)
    shown = {"at": format_time(entry.at), "disposition": disposition}
    return msgspec.convert(entry.as_json() | shown, HistoryEntry)


def download_bundle(visit: Visit, _: Given) -> web.Response:
    bundle = bundles.export(_investigation(visit))
    return attachment(bundle.file_name, "application/zip", bundle.zipped())


def act_on_cases(visit: Visit, _: Given) -> web.Response:
    visit.user.require("analyst", "acting on a case")
    try:
        asked = msgspec.json.decode(visit.body, type=CaseAction)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise cases.Refused(f"the body cannot be used: {error}") from None
    if asked.action not in cases.ACTIONS:
        raise cases.Refused(f"{asked.action[:40]!r} is not one of {', '.join(cases.ACTIONS)}")
    if asked.disposition is not UNSET and (asked.action != "close" or not asked.disposition):
        raise cases.Refused("only close takes a disposition, and it cannot be empty")
    note, assignee = _either(asked, "reason", "note"), _either(asked, "assignee", "to")
    if (asked.action == "assign") != (assignee is not None):
        raise cases.Refused('assign, and no other action, takes an assignee; "" is nobody')
    action = cases.Action(
        name=cases.ACTIONS[asked.action],
        user=visit.user,
        via="api",
        note=note or "",
        assignee=assignee or "",
        disposition=asked.disposition or "",
    )
    cases.refuse_if_unsound(visit.cases, action)
    keys = list(lookup.resolve_all(visit.store, asked.ids, visit.user))
    revisions = queue.revisions_of(visit.store, keys)
    seen = {key: int(revision) for key, revision in (asked.revisions or {}).items()}
    if strays := seen.keys() - revisions.keys():
        raise cases.Conflict(f"revisions names {min(strays)[:40]!r}, which is no alert among ids")
    outcome = cases.act(visit.store, visit.cases, action, revisions | seen)
    return json_response(Listing(list(map(_history_entry, outcome.entries)), None))


def _either(asked: CaseAction, *names: str) -> str | None:
    given: list[str] = [getattr(asked, name) for name in names if getattr(asked, name) is not UNSET]
    if len(given) > 1:
        raise cases.Refused(f"give {' or '.join(names)}, not both")
    return given[0] if given else None


def _choice(
    name: str, description: str, choices: Sequence[str], repeats: bool = False
) -> Parameter:
    return Parameter(name, description, {"type": "string", "enum": list(choices)}, repeats)


def _paging(cursor: str) -> list[Parameter]:
    limit = {"type": "integer", "minimum": 1, "maximum": HIGHEST_LIMIT, "default": USUAL_LIMIT}
    return [
        Parameter("limit", "The most items in a page", limit),
        Parameter("cursor", "The `next` of the page before", {"type": "string", "pattern": cursor}),
    ]


_DAY = {"type": "string", "format": "date"}
_MOMENT = {"type": "string", "anyOf": [{"format": "date"}, {"format": "date-time"}]}
_CAUSE = {"type": "string", "pattern": "^[0-9a-f]{2,8}$"}
_CLASS = "An option class or one of its roots"
_FIRM = "A firm on either side, in any letter case"

ROUTES = (
    Route(
        "GET",
        "/alerts",
        "List alerts with their cases, in the order in which they were first raised",
        list_alerts,
        Listing[AlertSummary],
        [
            _choice("queue", "`all` is breaches and advisory. Default: breaches", queue.QUEUES),
            _choice("status", "The case's status. Default: unresolved", queue.STATUS_CHOICES),
            Parameter("day", "A trading day", _DAY),
            Parameter("from", "The first trading day or time", _MOMENT),
            Parameter("to", "The last trading day or time", _MOMENT),
            Parameter("class", _CLASS),
            Parameter("firm", _FIRM),
            _choice("check", "A check that fails", sorted(CHECK_NAMES)),
            Parameter("cause", "The id of a cause, from the queue grouped by cause", _CAUSE),
            _choice("severity", "The alert's severity", get_args(Severity)),
            Parameter("assignee", "Who has the case"),
            Parameter("disposition", "How the case was closed. It makes the default status `any`"),
            *_paging("^[0-9]{1,19}-[0-9a-f]{20}$"),
        ],
    ),
    Route(
        "GET", "/alerts/{id}", "Get one alert, with its findings and case", show_alert, AlertDetail
    ),
    Route(
        "GET",
        "/alerts/{id}/bundle",
        "Download a subject's evidence bundle",
        download_bundle,
        "application/zip",
    ),
    Route(
        "GET",
        "/findings",
        "List current findings, by trading day, key and check",
        list_findings,
        Listing[Finding],
        [
            Parameter("day", "A trading day", _DAY, repeats=True),
            Parameter("since", "The first trading day or time", _MOMENT),
            Parameter("until", "The last trading day or time", _MOMENT),
            Parameter("class", _CLASS, repeats=True),
            _choice("check", "The check's name", sorted(CHECK_NAMES), repeats=True),
            _choice("outcome", "The check's outcome", get_args(Outcome), repeats=True),
            _choice("severity", "Only a failure has one", get_args(Severity), repeats=True),
            Parameter("subject", "A cross, order or futures trade id", repeats=True),
            _choice("subject_type", "What was judged", get_args(SubjectType), repeats=True),
            Parameter("venue", "A venue, such as CBOE", repeats=True),
            Parameter("firm", _FIRM, repeats=True),
            Parameter("series", "An OSI symbol in any leg", repeats=True),
            *_paging("^[0-9]{1,5}-[0-9a-f]{20}-[a-z0-9_]{1,64}$"),
        ],
    ),
    Route(
        "GET",
        "/health",
        "List the pipeline's health alerts",
        list_health,
        Listing[HealthAlert],
        [
            _choice("status", "Default: raised", ("raised", "withdrawn", "any")),
            *_paging("^([0-9a-f]{2}){1,200}$"),
        ],
    ),
    Route(
        "POST",
        "/cases",
        "Assign, annotate, close, approve or otherwise act on cases",
        act_on_cases,
        Listing[HistoryEntry],
        takes=CaseAction,
    ),
)
