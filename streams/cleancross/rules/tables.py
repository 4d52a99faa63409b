"""The shape of the dated tables, which is also the shape of the `[rulebook]` section."""

from collections.abc import Iterable
from datetime import date, time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, model_validator

from cleancross.model.fields import OptionClass, Price, Venue
from cleancross.settings import Section

CheckName = Literal[
    "eligible",
    "session",
    "contra_quantity",
    "nbbo",
    "priority_customer",
    "leg_price",
    "complex_book",
    "increment",
    "same_owner",
    "combo",
    "futures_present",
    "futures_timing",
    "futures_sides",
    "futures_quantity",
    "futures_orphan",
    "round_trip",
    "net_closing",
    "compression_list",
    "forum_closing",
    "minimum_size",
    "post_only",
    "post_only_resting",
    "complex_ratio",
]
SessionName = Literal["RTH", "GTH", "Curb"]
Source = Literal["filing", "public", "recalled", "ours", "user"]


def _above_zero(price: int) -> int:
    if price <= 0:
        raise ValueError("an increment must be above zero")
    return price


def _not_a_number(value: object) -> object:
    """pydantic would read 20210106 as seconds since 1970, and 930 as 00:15:30."""
    if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
        raise ValueError('write a day as 2021-01-06 and a time as "09:30"')
    return value


def _new_york_clock(clock: time) -> time:
    if clock.tzinfo is not None:
        raise ValueError("hours are New York time, without an offset")
    return clock


Step = Annotated[Price, AfterValidator(_above_zero)]
Day = Annotated[date, BeforeValidator(_not_a_number)]
Clock = Annotated[time, BeforeValidator(_not_a_number), AfterValidator(_new_york_clock)]
Whole = Annotated[int, Field(gt=0)]
Root = Annotated[str, StringConstraints(to_upper=True, pattern=r"^[A-Za-z0-9]{1,6}$")]


class Row(Section):
    """In force from one trading day until another, both included."""

    first_day: Day | None = Field(None, alias="from")
    last_day: Day | None = Field(None, alias="until")
    source: Source = "user"
    note: str = ""

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ValueError(f"from {self.first_day} is after until {self.last_day}")
        return self

    def in_force(self, day: date) -> bool:
        return (self.first_day or day) <= day <= (self.last_day or day)

    @property
    def dates(self) -> str:
        if self.first_day and self.last_day:
            return f"from {self.first_day} to {self.last_day}"
        if self.first_day:
            return f"from {self.first_day}"
        return f"until {self.last_day}" if self.last_day else "on any day"


class ClassRow(Row):
    classes: tuple[OptionClass, ...] = ()  # none: every class

    def covers(self, option_class: str) -> bool:
        return not self.classes or option_class in self.classes


class Permission(ClassRow):
    """Where, how and when a kind of cross may trade."""

    kind: Literal["rfc", "compression", "compression_forum", "qcc"]
    venue: Venue
    channels: tuple[Literal["electronic", "floor", "clearing_editor"], ...] = Field(
        ("electronic",), min_length=1
    )
    sessions: tuple[SessionName, ...] = Field(("RTH",), min_length=1)
    flex: bool = False
    forum_days_only: bool = False
    allowed: bool = True


class Hours(Row):
    """New York time. A session that opens at 20:00 or later opens on the evening before."""

    session: SessionName
    opens: Clock
    closes: Clock
    closes_early: Clock | None = None  # none: not held on the day of an early close

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        for closes in filter(None, (self.closes, self.closes_early)):
            if (self.opens < time(20), self.opens) >= (closes < time(20), closes):
                raise ValueError("a session closes after it opens, in a day that starts at 20:00")
        return self


class RelatedFuture(Row):
    root: Root
    weeklies: bool = False  # the root followed by 01 to 53 counts too
    option_class: OptionClass = Field(alias="class")
    multiplier: Whole
    allowed: bool = True

    def covers(self, root: str) -> bool:
        week = root.removeprefix(self.root) if root.startswith(self.root) else ""
        weekly = len(week) == 2 and week.isdigit() and 1 <= int(week) <= 53
        return root == self.root or (self.weeklies and weekly)


class TickRow(ClassRow):
    """The increments of a simple order, under 3.00 and from there up."""

    roots: tuple[Root, ...] = ()
    venues: tuple[Venue, ...] = ()
    penny: bool | None = None  # only for classes in, or out of, the Penny Program
    below_3: Step
    from_3: Step


class Membership(ClassRow):
    """Penny Program membership, where no `listing` event tells it."""

    member: bool


class NetTick(ClassRow):
    """The increments of a multi-leg cross."""

    net: Step
    box: Step | None = None  # none: as any other net


class RatioLimit(ClassRow):
    widest: Whole


class QccSize(ClassRow):
    contracts: Whole
    minis: Whole


class Tables(Section):
    checked: Day | None = None  # the last day on which the tables were compared with their sources
    checks_off: tuple[CheckName, ...] = ()
    holidays: tuple[Day, ...] = ()
    early_closes: tuple[Day, ...] = ()
    full_days: tuple[Day, ...] = ()
    crosses: tuple[Permission, ...] = ()
    hours: tuple[Hours, ...] = ()
    futures: tuple[RelatedFuture, ...] = ()
    ticks: tuple[TickRow, ...] = ()
    penny: tuple[Membership, ...] = ()
    net_ticks: tuple[NetTick, ...] = ()
    ratios: tuple[RatioLimit, ...] = ()
    qcc_sizes: tuple[QccSize, ...] = ()

    @model_validator(mode="after")
    def _each_day_is_one_thing(self) -> Self:
        days = [*{*self.holidays}, *{*self.early_closes}, *{*self.full_days}]
        if twice := _repeated(days):
            raise ValueError(f"{twice} is in two of holidays, early_closes and full_days")
        return self

    def over(self, under: "Tables") -> "Tables":
        """These rows first, so that they win."""
        names = Tables.model_fields.keys() - {"checked"}
        rows = {name: getattr(self, name) + getattr(under, name) for name in names}
        return self.model_copy(update={**rows, "checked": self.checked or under.checked})


def _repeated(days: Iterable[date]) -> date | None:
    ordered = sorted(days)
    return next((a for a, b in pairwise(ordered) if a == b), None)
