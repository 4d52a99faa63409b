"""One record to one event, or to the reason why not."""

import time
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import msgspec
from pydantic import ValidationError

from cleancross.model.events import EVENT_MODELS, UNKNOWN_CAPACITY, Event, Value, event_of
from cleancross.model.quick_orders import quick_order
from cleancross.model.times import DAY, LATEST, format_time, parse_time

MAX_RECORD_BYTES = 4 * 2**20  # a position list with every SPX series takes about 1.2 MB
MAX_DEPTH = 200
MAX_DAYS_AHEAD = 366

_NULLABLE = ("bid", "ask")
_ADDED_FIELDS = {"sampled", "sessions", "awaiting_trigger", "reported_at"}
_TIMES = ("ts", "reported_at")
_LOWER_CASE = {
    *("type", "side", "status", "kind", "channel", "effects"),
    *("time_in_force", "handling", "sessions", "feed"),
}
_decode = msgspec.json.Decoder(float_hook=float).decode


class Unreadable(ValueError):
    """The record is not a valid event. The message is the reason that is kept with it."""


def latest_plausible_time() -> int:
    return time.time_ns() + MAX_DAYS_AHEAD * DAY


def decode_json(raw: bytes) -> dict[str, Any]:
    if len(raw) > MAX_RECORD_BYTES:
        raise Unreadable(f"{len(raw):,} bytes is over the limit of {MAX_RECORD_BYTES:,} a record")
    try:
        fields = _decode(raw)
        too_deep = len(raw) > 2 * MAX_DEPTH and _too_deep(raw, fields)
    except RecursionError:
        too_deep = True
    except (msgspec.DecodeError, ValueError) as error:
        raise Unreadable(f"not JSON: {error}" if raw.strip() else "the record is empty") from None
    if too_deep:
        raise Unreadable(f"nested deeper than the limit of {MAX_DEPTH} levels")
    if not isinstance(fields, dict):
        raise Unreadable("not a JSON object")
    return fields


def _too_deep(raw: bytes, value: object) -> bool:
    if raw.count(b"[") + raw.count(b"{") <= MAX_DEPTH:
        return False
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        containers = [item for item in level if isinstance(item, list | dict)]
        if not containers:
            return False
        level = [
            x for item in containers for x in (item.values() if isinstance(item, dict) else item)
        ]
    return True


def parse_event(fields: Mapping[str, Any], zone: tzinfo | None = None) -> Event:
    """Validate a record from outside. `zone` places a time that has no offset."""
    if zone is not None:
        for name in _TIMES if fields.get("type") == "futures" else _TIMES[:1]:
            try:
                if fields.get(name) is not None:
                    fields = {**fields, name: parse_time(fields[name], zone)}
            except ValueError as error:
                raise Unreadable(f"{name}: {error}") from None
    event = _validate(fields)
    if event.ts > latest_plausible_time():
        raise Unreadable(f"ts: {format_time(event.ts)} is more than a year in the future")
    return event


def restore_event(body: bytes) -> Event:
    """Read back an event that was accepted earlier."""
    if order := quick_order(body, LATEST - 1):
        return order
    fields = _decode(body)
    try:
        return _validate(fields)
    except Unreadable:
        # Version 0.1 ignored these names, so a body that it stored may hold anything under them.
        return _validate({name: fields[name] for name in fields.keys() - _ADDED_FIELDS})


def _validate(fields: Mapping[str, Any]) -> Event:
    try:
        valid = EVENT_MODELS[fields["type"]].__pydantic_validator__.validate_python(fields)
    except (ValidationError, KeyError, TypeError):
        valid = _validate_tidied(_tidy(fields))
    return event_of(valid)


def _validate_tidied(fields: dict[str, Any]) -> Value:
    kind = fields.get("type")
    model = EVENT_MODELS.get(kind) if isinstance(kind, str) else None
    if model is None:
        problem = "is missing" if kind is None else f"{kind!r:.40} is unknown"
        raise Unreadable(f"type {problem}; the types are {', '.join(EVENT_MODELS)}")
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise Unreadable(_explain(error)) from None


def _tidy(value: Any, key: str = "", depth: int = 0) -> Any:
    """Allow for other languages' habits: null for an absent field, and enums in any case."""
    if depth > 4:
        return value
    if isinstance(value, Mapping):
        return {
            name: _tidy(item, name, depth + 1)
            for name, item in value.items()
            if item is not None or name in _NULLABLE
        }
    if isinstance(value, list | tuple):
        return [_tidy(item, key, depth + 1) for item in value]
    if isinstance(value, str) and key in _LOWER_CASE:
        return value.strip().lower()
    if isinstance(value, str) and key == "capacity":
        code = value.strip()
        return UNKNOWN_CAPACITY if code.lower() == UNKNOWN_CAPACITY else code.upper()
    return value


def _explain(error: ValidationError) -> str:
    reasons: list[str] = []
    for problem in error.errors()[:3]:
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            cause = "missing"
        elif problem["type"] == "too_short" and reasons:
            continue  # only an echo of the item that was refused
        elif problem["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]}, not {problem['input']!r:.40}"
        where = ".".join(map(str, problem["loc"]))
        reasons.append(f"{where}: {cause}" if where else cause)
    return "; ".join(reasons)
