"""Times as people and spreadsheets write them, to nanoseconds."""

import re
from collections.abc import Iterable
from datetime import datetime, time, timedelta, tzinfo
from decimal import Decimal

from cleancross.feeds.settings import Conventions
from cleancross.feeds.tables.dates import SPREADSHEET_EPOCH, parse_date
from cleancross.model.memo import Memo
from cleancross.model.quote_columns import EPOCH_UNITS
from cleancross.model.times import EARLIEST, SECOND, from_datetime, parse_time, parse_zone

_MOMENT = re.compile(
    r"(?P<day>.*?\d\.?)(?:T|,? +(?:at )?|[-:_])(?P<clock>\d\d?:\d\d(?::\d\d)?|(?<=T)\d{6})"
    r"(?:[.,](?P<fraction>\d{1,9})0*|:(?P<milli>\d{3}))? *(?P<half>[AP]\.?M\.?(?![a-z]))? *"
    r"(?P<zone>(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[a-z_/]+)?(?: ?\[[\w/]+\])?",
    re.ASCII | re.IGNORECASE,
)
_NUMBER = re.compile(r"(\d{1,25})(?:[.,](\d{0,25}))?(?:[eE]\+?(\d\d?))?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([,.' ])\d{3}(\1\d{3}){2,}", re.ASCII)
_ZONES = {"E": "America/New_York", "C": "America/Chicago", "P": "America/Los_Angeles"}
_EXPORT_AGAIN = "export the times again as text"


def day_part(text: str) -> str:
    match = _MOMENT.fullmatch(text) if len(text) < 100 else None
    return match["day"] if match else text


def cut_to_fifteen_digits(texts: Iterable[str]) -> bool:
    """No clock ticks in tens of microseconds, but a spreadsheet keeps nanoseconds that far."""
    times = {int(text) for text in texts if re.fullmatch(r"[0-9]{19}", text)}
    return len(times) > 2 and not any(t % 10**4 for t in times) and any(t % 10**5 for t in times)


class Moments:
    def __init__(self, conventions: Conventions, *, cut: bool = False) -> None:
        self.zone = conventions.zone
        self.cut = cut
        self._conventions = conventions
        self._seconds = Memo(self._whole_second, 10_000)

    def parse(self, text: str, *, whole_days: bool = False) -> int:
        """`whole_days` allows a date, or a time without seconds."""
        if len(text) > 100:
            return parse_time(text)
        if match := _MOMENT.fullmatch(text):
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
            since = timedelta(milliseconds=round(value * 86_400_000))
            return parse_time(datetime.combine(SPREADSHEET_EPOCH, time()) + since, self.zone)
        unit = EPOCH_UNITS[self._conventions.epoch_unit or "ns"] if value < EARLIEST else 1
        if exponent and int(exponent) > len(fraction):
            cause = f"{text} is a time that a spreadsheet has rounded"
            if 10 ** (int(exponent) - len(fraction)) * unit > SECOND:
                raise ValueError(f"{cause} beyond use; {_EXPORT_AGAIN}")
            self._allow_rounding(cause)
        elif self.cut and not value % 10**4:
            self._allow_rounding(f"{text}, like the other times, was cut to 15 digits")
        return parse_time(int(value * unit))
