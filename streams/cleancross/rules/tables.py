"""The shape of the dated tables, which is also the shape of the `[rulebook]` section."""

from collections.abc import Iterable
from datetime import date, time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, model_validator

from cleancross.model.fields import Channel, CrossKind, Name, OptionClass, Price, Venue
from cleancross.model.series import MONTH_LETTERS
from cleancross.settings import Section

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


def _known_check(name: str) -> str:
    from cleancross.rules.catalogue import check_named  # the checks import this module

    return check_named(name)


CheckName = Annotated[str, AfterValidator(_known_check)]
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


class Kind(Section):
    """A kind of cross. Only built-in tables declare one."""

    kind: str
    name: str
    article: str = "a"
    pennies: bool = False  # exempt from the class's increments
    other_venues_unknown: bool = False  # a venue without a row may offer it all the same


class Paragraphs(Row):
    """What findings cite, for one way of crossing. Only built-in tables declare these."""

    kind: CrossKind
    name: str
    venues: tuple[Venue, ...] = ()
    channels: tuple[Channel, ...] = ()
    one_leg: bool = False
    cite: dict[str, str] = Field(default_factory=dict)  # by check
    otherwise: str = ""


class Permission(ClassRow):
    """Where, how and when a kind of cross may trade."""

    kind: CrossKind
    venue: Venue
    channels: tuple[Channel, ...] = Field(("electronic",), min_length=1)
    sessions: tuple[SessionName, ...] = Field(("RTH",), min_length=1)
    flex: bool = False
    forum_days_only: bool = False
    allowed: bool = True


class RootClass(Row):
    """A root that belongs to another root's class."""

    root: Root
    option_class: OptionClass = Field(alias="class")

    @model_validator(mode="after")
    def _has_no_dates(self) -> Self:
        if self.first_day or self.last_day:
            raise ValueError("a root's class keys its events, so it cannot change with the date")
        return self


class LastTrading(Row):
    """When the series of a root stop trading. Without `stops`, at the end of that trading day."""

    roots: tuple[Root, ...] = ()  # none: every root
    day: Literal["expiry", "before_expiry", "unknown"] = "expiry"
    stops: Clock | None = None
    stops_early: Clock | None = None  # on a half day
    unsure_until: Clock | None = None  # it may trade on to this time on expiry day


class ClassGroup(ClassRow):
    """Classes that keep the same hours."""

    group: Name
    classes: tuple[OptionClass, ...] = Field(min_length=1)


class Hours(ClassRow):
    """New York time. A session that opens at 20:00 or later opens on the evening before."""

    group: Name | None = None  # only for the classes in it
    session: SessionName
    opens: Clock
    closes: Clock
    held: bool = True
    # On a half day. Without `closes_early` the session is not held on one.
    opens_early: Clock | None = None
    closes_early: Clock | None = None
    unsure_from: Clock | None = None  # the sources disagree on whether it runs past this time
    # The row is for the closed days whose names hold any of these words, and for no other day.
    holidays: tuple[Name, ...] = ()

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        spans = (self.opens, self.closes), (self.opens_early or self.opens, self.closes_early)
        for opens, closes in spans:
            if closes and (opens < time(20), opens) >= (closes < time(20), closes):
                raise ValueError("a session closes after it opens, in a day that starts at 20:00")
        return self


class RelatedFuture(Row):
    root: Root
    weeklies: bool = False  # the root followed by 01 to 53 counts too
    option_class: OptionClass = Field(alias="class")
    multiplier: Annotated[int, Field(gt=0, le=10**9)]
    allowed: bool = True
    months: Annotated[str, StringConstraints(pattern=f"^[{MONTH_LETTERS}]+$")] = MONTH_LETTERS
    expires: Literal["third_friday", "vix_wednesday", "month_end", "unknown"] = "unknown"
    stops: Clock | None = None  # none: the end of its last trading day
    delisted: Day | None = None  # the last day on which any of its contracts traded
    report: Literal["same_day", "in_minutes", "unknown"] = "unknown"
    report_minutes: Whole = 30

    def week_of(self, root: str) -> int | None:
        week = root.removeprefix(self.root) if root.startswith(self.root) else ""
        weekly = self.weeklies and len(week) == 2 and week.isdigit() and 1 <= int(week) <= 53
        return int(week) if weekly else None

    def covers(self, root: str) -> bool:
        return root == self.root or self.week_of(root) is not None


class Tracking(ClassRow):
    """How near to a combo its futures should be."""

    tolerances: float = Field(1, ge=0, le=1_000)  # times `futures_price_tolerance`
    per_year: float = Field(0, ge=0, le=1_000)  # added for each year until the later expiry
    # With this, months are checked, and prices are compared only within one month.
    months_apart: Annotated[int, Field(ge=0)] | None = None


class TickRow(ClassRow):
    """The increments of a simple order, under 3.00 and from there up."""

    roots: tuple[Root, ...] = ()
    venues: tuple[Venue, ...] = ()
    flex: bool = False  # only for FLEX series
    penny: bool | None = None  # only for classes in, or out of, the Penny Program
    below_3: Step
    from_3: Step


class Membership(ClassRow):
    """Penny Program membership, where no `listing` event tells it."""

    member: bool


class NetTick(ClassRow):
    """The increments of the net of a multi-leg cross or a complex order."""

    net: Step
    box: Step | None = None  # of a box or a roll; none: as any other net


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
    roots: tuple[RootClass, ...] = ()
    last_trading: tuple[LastTrading, ...] = ()
    class_groups: tuple[ClassGroup, ...] = ()
    hours: tuple[Hours, ...] = ()
    futures: tuple[RelatedFuture, ...] = ()
    tracking: tuple[Tracking, ...] = ()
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
