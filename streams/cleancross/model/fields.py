"""The field types that events are made of, with their JSON Schema."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
)

from cleancross.model.built_in import cross_kinds
from cleancross.model.prices import (
    format_price,
    parse_count,
    parse_price,
    parse_quote_price,
    parse_size,
)
from cleancross.model.series import class_of_root, futures_root, series_symbol
from cleancross.model.times import format_time, parse_time


def _schema(kinds: str, description: str, **more: Any) -> WithJsonSchema:
    return WithJsonSchema({"type": kinds.split(), "description": description, **more})


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("expected text")
    return value


def _futures_symbol(value: object) -> str:
    symbol = _text(value).strip().upper()
    futures_root(symbol)
    return symbol


def _cross_kind(value: str) -> str:
    if value not in cross_kinds():
        raise ValueError(f"{value!r:.40} is unknown; the kinds are {', '.join(cross_kinds())}")
    return value


def _list_kinds(schema: dict[str, Any]) -> None:
    schema["enum"] = list(cross_kinds())


def _blank_as_none(value: object) -> object:
    return None if isinstance(value, str) and not value.strip() else value


_as_dollars = PlainSerializer(format_price, return_type=str)

Time = Annotated[
    int,
    PlainValidator(lambda value: parse_time(value)),
    PlainSerializer(format_time, return_type=str),
    _schema("string integer", "RFC 3339 with an offset, or nanoseconds since 1970"),
]
Price = Annotated[
    int,
    PlainValidator(parse_price),
    _as_dollars,
    _schema("string number", "Dollars, exact to 4 places"),
]
QuotePrice = Annotated[
    int,
    PlainValidator(parse_quote_price),
    _as_dollars,
    _schema("string number null", "Dollars, exact to 4 places; null or zero means none"),
]
Count = Annotated[int, BeforeValidator(parse_count)]
Positive = Annotated[int, Field(gt=0), BeforeValidator(parse_count)]
Size = Annotated[int, PlainValidator(parse_size), _schema("integer", "Zero or more", minimum=0)]
SeriesSymbol = Annotated[
    str, PlainValidator(series_symbol), _schema("string", "OSI symbol, padded or not")
]
FuturesSymbol = Annotated[
    str, PlainValidator(_futures_symbol), _schema("string", "Root, month letter and year: ESH1")
]
OptionClass = Annotated[
    str,
    PlainValidator(lambda value: class_of_root(_text(value))),
    _schema("string", "Option class, such as SPX"),
]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=256)]
OptionalName = Annotated[Name | None, BeforeValidator(_blank_as_none)]
Venue = Annotated[
    str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1, max_length=32)
]

CrossKind = Annotated[str, AfterValidator(_cross_kind), Field(json_schema_extra=_list_kinds)]

Channel = Literal["electronic", "floor", "clearing_editor"]
Side = Literal["buy", "sell"]
OPPOSITE = {"buy": "sell", "sell": "buy"}
Capacity = Literal["C", "U", "F", "B", "M", "N", "J", "L", "D", "unknown"]
Feed = Literal["orders", "nbbo", "book", "futures"]


class Value(BaseModel):
    model_config = ConfigDict(
        frozen=True, coerce_numbers_to_str=True, populate_by_name=True, defer_build=True
    )

    def to_json(self) -> bytes:
        """One spelling for equal values, which reads back as the same value."""
        return self.__pydantic_serializer__.to_json(self, by_alias=True, exclude_none=True)
