"""Times as integer nanoseconds since 1970, never floats."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from cleancross.model.memo import Memo

MILLISECOND = 10**6
SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
FOREVER = 2**63 - 1 - 400 * DAY  # leaves room to add a window without overflow
NEW_YORK = ZoneInfo("America/New_York")

EARLIEST = 631_152_000 * SECOND  # 1990: smaller integers are seconds, milliseconds or microseconds
LATEST = 7_258_118_400 * SECOND  # 2200

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?([Zz]|[+-]\d\d(?::?[0-5]\d)?)?", re.ASCII
)


def parse_time(value: object, zone: tzinfo | None = None) -> int:
    """RFC 3339 text or integer nanoseconds. `zone` places a time that has no offset."""
    if isinstance(value, str):
        ts = _parse_text(value.strip(), zone)
    elif isinstance(value, int) and not isinstance(value, bool):
        ts = value
    elif isinstance(value, datetime):
        ts = from_datetime(value, zone)
    elif isinstance(value, float):
        raise ValueError(f"{value!r} is a float, which cannot hold nanoseconds; use an integer")
    else:
        raise ValueError("expected RFC 3339 text or integer nanoseconds")
    if EARLIEST <= ts < LATEST:
        return ts
    if 0 < ts < EARLIEST and str(value).strip().isdigit():
        raise ValueError(
            f"{value} is too small for nanoseconds since 1970; if it is seconds, milliseconds "
            "or microseconds, multiply it, or give --epoch-unit for a file"
        )
    raise ValueError(f"{value!s:.40} is outside the years 1990 to 2199")


def _parse_text(text: str, zone: tzinfo | None) -> int:
    match = _RFC_3339.fullmatch(text)
    if match is None:
        if text.isascii() and text.isdigit() and len(text) < 30:
            return int(text)
        raise ValueError(f"{text[:40]!r} is not an RFC 3339 time like 2021-01-06T11:00:00-05:00")
    clock, fraction, offset = match.groups()
    whole = _WHOLE_SECONDS[clock, offset, zone]
    return whole + int(fraction.ljust(9, "0")) if fraction else whole


def _whole_second(key: tuple[str, str | None, tzinfo | None]) -> int:
    clock, offset, zone = key
    try:
        moment = datetime.fromisoformat((clock + (offset or "")).upper())
    except ValueError as error:
        raise ValueError(f"{clock}{offset or ''} is not a real time: {error}") from None
    return from_datetime(moment, zone)


_WHOLE_SECONDS = Memo(_whole_second, 10_000)


def from_datetime(moment: datetime, zone: tzinfo | None = None) -> int:
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(
                f"{moment.isoformat()} has no UTC offset; "
                "give --timezone, for example --timezone America/New_York"
            )
        first, second = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
        if first.utcoffset() != second.utcoffset():
            how = "happens twice" if first.timestamp() < second.timestamp() else "does not exist"
            raise ValueError(
                f"{moment.isoformat()} {how} in {zone}, as the clocks change; "
                "give --timezone a fixed offset, such as --timezone=-04:00"
            )
        moment = first
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def in_new_york(ts: int) -> datetime:
    """New York time, cut to the whole second."""
    return datetime.fromtimestamp(ts // SECOND, NEW_YORK)


_SECOND_TEXT: Memo[int, str] = Memo(lambda whole: in_new_york(whole * SECOND).isoformat(), 10_000)


def format_time(ts: int) -> str:
    """RFC 3339 in New York time, with all nine decimals."""
    whole, fraction = divmod(ts, SECOND)
    text = _SECOND_TEXT[whole]
    return f"{text[:19]}.{fraction:09d}{text[19:]}"


def new_york_time(day: date, clock: time) -> int:
    return from_datetime(datetime.combine(day, clock, NEW_YORK))


def _day_of_hour(hour: int) -> date:
    local = in_new_york(hour * HOUR)
    return local.date() + timedelta(days=local.hour >= 20)


_DAY_OF_HOUR = Memo(_day_of_hour, 10_000)
_DAY_START: Memo[date, int] = Memo(lambda day: new_york_time(day - timedelta(1), time(20)), 10_000)


def trading_day(ts: int) -> date:
    """The New York date; from 20:00, the next one."""
    return _DAY_OF_HOUR[ts // HOUR]


def day_start(day: date) -> int:
    return _DAY_START[day]


def day_end(day: date) -> int:
    """The last nanosecond of a trading day."""
    return _DAY_START[day + timedelta(1)] - 1


def parse_zone(name: str) -> tzinfo:
    """An IANA name such as America/New_York, or a fixed offset such as -05:00."""
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone; use one like America/New_York or an offset like -05:00"
        ) from None
