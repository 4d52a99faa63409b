"""The `[files]` section: what a file cannot say about itself."""

import codecs
from datetime import tzinfo
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cleancross.model.fields import CrossKind
from cleancross.model.orders import Handling
from cleancross.model.times import parse_zone
from cleancross.settings import Section

EventType = Literal[
    "nbbo", "book", "order", "cross", "futures", "position_list", "listing", "heartbeat"
]


def _zone(name: str) -> str:
    parse_zone(name)
    return name


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding; use one like cp1252 or utf-16") from None


class Conventions(Section):
    """How times and numbers are spelled. Each is needed only where a value is ambiguous."""

    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    epoch_unit: Literal["s", "ms", "us", "ns"] | None = None
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    allow_rounded_times: bool = False

    @property
    def zone(self) -> tzinfo | None:
        return parse_zone(self.timezone) if self.timezone else None


class TableMapping(Conventions):
    """A firm's own export. It applies to every table that has all of its `columns`."""

    type: EventType
    columns: dict[str, str] = Field(min_length=1)  # our field: their heading
    # Our field: its value where the table has none.
    constants: dict[str, str | int | bool] = Field(default={})
    # Our price field: how many of the table's units make a dollar.
    divide_by: dict[str, Annotated[int, Field(gt=0, le=10**12)]] = Field(default={})
    values: dict[str, dict[str, str]] = Field(default={})  # our field: {their word: ours}

    @model_validator(mode="after")
    def _names_our_fields(self) -> Self:
        from cleancross.feeds.tables.headings import FIELDS, PRICES

        fields = FIELDS[self.type] - {"type"}
        for name in (*self.columns, *self.constants, *self.values):
            if name not in fields:
                raise ValueError(f"{name} is not one of {', '.join(sorted(fields))}")
        for name in self.divide_by.keys() - (fields & PRICES):
            raise ValueError(
                f"divide_by: {name} is not one of {', '.join(sorted(fields & PRICES))}"
            )
        return self


Tag = Annotated[int, Field(gt=0)]


class FixTags(Section):
    """Where a log keeps each fact."""

    link_id: Tag | None = None
    futures_link_id: Tag | None = None  # if the futures log uses another tag
    cross_id: Tag = 548
    cross_type: Tag = 549
    origin_side: Tag = 550
    exec_id: Tag = 17
    exec_ref_id: Tag = 19
    exec_type: Tag = 150
    package_id: Tag = 527
    reporting_type: Tag = 442
    order_id: Tag = 37
    client_order_id: Tag = 11
    time: Tag = 60
    side: Tag = 54
    price: Tag = 31
    quantity: Tag = 32
    corrected_price: Tag = 9620
    corrected_quantity: Tag = 6655
    capacity: Tag = 47
    effect: Tag = 77
    firm: Tag = 9946
    contra_firm: Tag | None = None  # not ContraBroker (375), which is a clearing number
    reported_at: Tag | None = None
    account: Tag = 1
    symbol: Tag = 55
    trade_id: Tag = 1003


class FixSettings(Section):
    tags: FixTags = Field(default_factory=FixTags)
    venue: str | None = None  # for messages that name none; else the session's, or Cboe
    handling: Handling = "slide"  # the port's default
    firm: str | None = None  # for messages that name none
    cross_types: dict[str, CrossKind] = Field(default={})
    party_roles: tuple[int, ...] = (1, 7, 4)  # the PartyRole that names a firm, best first


class FileSettings(Conventions):
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    ignore: tuple[str, ...] = ()
    ignore_columns: tuple[str, ...] = ()
    firm: str | None = None  # whose own file it is, where its rows give a side and no firm
    max_expansion: int = Field(default=200, gt=0)
    mappings: dict[str, TableMapping] = Field(default={})
    fix: FixSettings = Field(default_factory=FixSettings)
