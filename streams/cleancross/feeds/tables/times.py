"""Dates and times as people and spreadsheets write them. One in doubt is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal

from cleancross.feeds.settings import Conventions
from cleancross.model.memo import Memo
from cleancross.model.quote_columns import EPOCH_UNITS
from cleancross.model.times import EARLIEST, SECOND, from_datetime, parse_time, parse_zone

MS_A_DAY = 86_400_000
_SPREADSHEET_EPOCH = date(1899, 12, 30)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_PARTS = re.compile(r"(\d{1,4}|[a-z]+)\b[-/., ]+(\d{1,2}|[a-z]+)\b[-/., ]+(\d{1,4})\.?", re.ASCII)
_JOINED = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d\d)(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d\d|\d{4})")
_DATE_AND_TIME = re.compile(
    r"(?P<day>.*?\d\.?)(?:T|,? +(?:at )?| ?[;,] ?|[-:_]|(?<=^20\d{6}))"
    r"(?P<clock>\d\d?:\d\d(?::\d\d)?|(?:(?<=[T;,])|(?<=[;,] )|(?<=\d\d[ _])|(?<=^\d{8}-)"
    r"|(?<=^20\d{6}))[0-2]\d[0-5]\d[0-5]\d(?!\d))"
    r"(?:[.,](?P<fraction>\d{1,9})0*|:(?P<milli>\d{3}))? *(?P<half>[AP]\.?M\.?(?![a-z]))? *"
    r"(?P<zone>(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[a-z_/]+)?(?: ?\[[\w/]+\])?",
    re.ASCII | re.IGNORECASE,
)
_NUMBER = re.compile(r"(\d{1,25})(?:[.,](\d{0,25}))?(?:[eE]\+?(\d\d?))?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([,.' ])\d{3}(\1\d{3}){2,}", re.ASCII)
_ZONES = {"E": "America/New_York", "C": "America/Chicago", "P": "America/Los_Angeles"}
_EXPORT_AGAIN = "export the times again as text"


def _readings(text: str) -> dict[str, date]:
    """The date under each order of its parts that makes sense of it."""
    text = _ORDINAL.sub("", _WEEKDAY.sub("", text.strip(" ,").lower()))
    text = re.sub(r"^(\d{8})\.0+$", r"\1", text)  # as pandas writes a column that has gaps
    match = _PARTS.fullmatch(text) or _JOINED.fullmatch(text)
    readings = {}
    for order in ("mdy", "dmy", "ymd") if match else ():
        assert match
        part = dict(zip(order, filter(None, match.groups()), strict=True))
        year, month, day = part["y"], part["m"], part["d"]
        # 15-Jan-21 is how spreadsheets write the 15th; none writes 2015 in that way.
        if len(year) not in (2, 4) or (order == "ymd" and month.isalpha() and len(year) == 2):
            continue
        with suppress(ValueError):
            full_year = int(year) + (2000 if len(year) == 2 else 0)
            if 1990 <= full_year < 2200:
                readings[order] = date(full_year, _MONTH_OF.get(month) or int(month), int(day))
    return readings


def orders_shown_by(texts: Iterable[str]) -> set[str]:
    """The orders that fit every one of these dates that does not spell out its own."""
    possible = {"mdy", "dmy", "ymd"}
    for text in set(texts):
        if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}", text) and (readings := _readings(text)):
            possible &= set(readings)
    return possible


def parse_date(text: str, order: str | None) -> date:
    if re.fullmatch(r"[3-7]\d{4}(\.0*)?", text):
        return _SPREADSHEET_EPOCH + timedelta(int(text[:5]))
    readings = _readings(text) if len(text) < 50 else {}
    if not readings:
        raise ValueError(f"{text[:40]!r} is not a date like 2021-01-15")
    if order in readings:
        return readings[order]
    days = sorted(set(readings.values()))
    if order and re.match(r"\d\d?[-/.]\d\d?[-/.]", text):
        raise ValueError(f"{text!r} is not a date in {order} order, as the others are taken to be")
    if len(days) == 1:
        return days[0]
    choices = " or ".join(f"--date-order {name}" for name in readings)
    raise ValueError(f"{text!r} is {' or '.join(map(str, days))}; give {choices}")


def day_part(text: str) -> str:
    match = _DATE_AND_TIME.fullmatch(text) if len(text) < 100 else None
    return match["day"] if match else text


def cut_to_fifteen_digits(texts: Iterable[str]) -> bool:
    """Whether nanosecond times all end in exactly four zeros, as a spreadsheet leaves them."""
    times = {int(text) for text in texts if re.fullmatch(r"[0-9]{19}", text)}
    return len(times) > 2 and not any(t % 10**4 for t in times) and any(t % 10**5 for t in times)


class TimeParser:
    def __init__(self, conventions: Conventions, *, cut: bool = False) -> None:
        self.zone = conventions.zone
        self.cut = cut
        self._conventions = conventions
        self._seconds = Memo(self._whole_second, 10_000)

    def parse(self, text: str, *, whole_days: bool = False) -> int:
        """`whole_days` allows a date, or a time without seconds."""
        if len(text) > 100:
            return parse_time(text)
        if match := _DATE_AND_TIME.fullmatch(text):
            day, clock, fraction, milli, half, zone = match.groups()
            if clock.count(":") == 1 and (fraction or milli):
                raise ValueError(f"{text!r} has lost its hour; {_EXPORT_AGAIN}")
            if clock.count(":") == 1 and not whole_days:
                self._allow_rounding(f"{text!r} has no seconds, as when a spreadsheet drops them")
            whole = self._seconds[day, clock, half, zone]
            return parse_time(whole + int((fraction or milli or "").ljust(9, "0")))
        number = _NUMBER.fullmatch(re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text)
        if number and not (whole_days and len(number[1]) in (5, 8) and not number[2]):
            return self._of_number(number)
        if re.fullmatch(r"[\d:]+:\d\d([.,]\d+)?( ?[AP]M)?", text, re.IGNORECASE):
            raise ValueError(f"{text!r} has no date; add a date column, or {_EXPORT_AGAIN}")
        try:
            day = parse_date(text, self._conventions.date_order)
        except ValueError as error:
            if "order" in str(error) and whole_days:
                raise
            raise ValueError(f"{text[:40]!r} is not a time like 2021-01-06 11:00:00") from None
        if not whole_days:
            raise ValueError(f"{text!r} has no time of day")
        return parse_time(datetime.combine(day, time()), self.zone)

    def after_midnight(self, day: date, milliseconds: str) -> int:
        """By the clock on the wall, so a day on which the clocks change is like any other."""
        if not (milliseconds.isascii() and milliseconds.isdigit() and int(milliseconds) < MS_A_DAY):
            raise ValueError(f"{milliseconds[:40]!r} is not a number of milliseconds in a day")
        since = timedelta(milliseconds=int(milliseconds))
        return parse_time(datetime.combine(day, time()) + since, self.zone)

    def _allow_rounding(self, cause: str) -> None:
        if not self._conventions.allow_rounded_times:
            raise ValueError(f"{cause}; {_EXPORT_AGAIN}, or give --allow-rounded-times")

    def _whole_second(self, key: tuple[str, str, str | None, str | None]) -> int:
        day, clock, half, zone = key
        hour, *rest = map(int, re.findall(r"\d\d?", clock))
        if half:
            if not 1 <= hour <= 12:
                raise ValueError(f"{clock} {half} is not a real time")
            hour = hour % 12 + 12 * (half[0] in "Pp")
        try:
            of_day = time(hour, rest[0], sum(rest[1:]))
        except ValueError:
            raise ValueError(f"{clock} is not a real time") from None
        local = datetime.combine(parse_date(day, self._conventions.date_order), of_day)
        return from_datetime(local, self._zone_named(zone, local) if zone else self.zone)

    def _zone_named(self, name: str, local: datetime) -> tzinfo:
        if offset := re.search(r"([+-])(\d\d?):?(\d\d)?$", name):
            return parse_zone(f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}")
        if name.upper() in ("Z", "UTC", "GMT"):
            return parse_zone("UTC")
        short = re.fullmatch(r"([ECP])([SD]?)T", name.upper())
        if not short and "/" not in name:
            raise ValueError(f"{name!r} is not a known time zone; write an offset like -05:00")
        zone = parse_zone(_ZONES[short[1]] if short else name)
        if not short or not short[2]:
            return zone
        for fold in (0, 1):
            moment = local.replace(tzinfo=zone, fold=fold)
            if moment.tzname() == name.upper():
                return parse_zone(f"{moment:%z}")
        if self.zone is None:
            raise ValueError(
                f"{name} is not in use on {local:%Y-%m-%d}, so the time may be an hour out; "
                f"give --timezone {zone} or a fixed offset"
            )
        return self.zone

    def _of_number(self, match: re.Match[str]) -> int:
        text, (whole, fraction, exponent) = match[0], match.groups("")
        value = Decimal(f"{whole}.{fraction}0e{exponent or 0}")
        if 32_874 <= value < 80_000 and not exponent:
            if len(fraction) < 5:
                raise ValueError(f"{text} is a spreadsheet's day number, too coarse for a time")
            self._allow_rounding(f"{text} is a spreadsheet's day number, which is rounded")
            since = timedelta(milliseconds=round(value * MS_A_DAY))
            return parse_time(datetime.combine(_SPREADSHEET_EPOCH, time()) + since, self.zone)
        unit = EPOCH_UNITS[self._conventions.epoch_unit or "ns"] if value < EARLIEST else 1
        if exponent and int(exponent) > len(fraction):
            cause = f"{text} is a time that a spreadsheet has rounded"
            if 10 ** (int(exponent) - len(fraction)) * unit > SECOND:
                raise ValueError(f"{cause} beyond use; {_EXPORT_AGAIN}")
            self._allow_rounding(cause)
        elif self.cut and not value % 10**4:
            self._allow_rounding(f"{text}, like the other times, was cut to 15 digits")
        return parse_time(int(value * unit))
