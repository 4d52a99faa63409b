"""Parameters into SQL. Whatever a value holds, it stays a value."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal

from cleancross.model.times import from_datetime
from cleancross.store.backend import LAST_DATE

_PARAMETER = re.compile(r"%\((\w+)\)s")
_NOT_PLAIN = re.compile(rb"[^A-Za-z0-9 _.:/-]")


class Nanos(int):
    """A time in nanoseconds, as a parameter to compare with a time column."""


def bind(sql: str, parameters: Mapping[str, object]) -> str:
    """Fill in each `%(name)s`. Any other percent sign is left alone."""
    return _PARAMETER.sub(lambda match: literal(parameters[match[1]]), sql)


def literal(value: object) -> str:
    match value:
        case None:
            return "NULL"
        case bool():
            return "true" if value else "false"
        case Nanos():
            return f"fromUnixTimestamp64Nano(toInt64({int(value)}))"
        case int() | float():
            # Without brackets, `1-%(n)s` would start a comment.
            return f"({value})" if value < 0 else str(value)
        case Decimal():
            return f"toDecimal64('{value:f}', 4)"
        case str() | bytes():
            escaped = _NOT_PLAIN.sub(lambda match: b"\\x%02X" % match[0][0], raw_bytes(value))
            return f"'{escaped.decode()}'"
        case datetime():
            return literal(Nanos(from_datetime(value)))
        case date():
            return f"toDate('{min(value, LAST_DATE)}')"
        case tuple() if value:
            return f"({', '.join(map(literal, value))})"
        case list() | tuple() | set() | frozenset():
            return f"[{', '.join(map(literal, value))}]"
    raise TypeError(f"{type(value).__name__} cannot be a query parameter")


def readable_text(value: str | bytes) -> str:
    """A query gives bytes for a String that is not UTF-8. They are shown as escapes."""
    return raw_bytes(value).decode(errors="backslashreplace")


def raw_bytes(value: str | bytes) -> bytes:
    """The exact bytes of a String, which a query gives as text whenever they are valid UTF-8."""
    return value if isinstance(value, bytes) else value.encode(errors="backslashreplace")
