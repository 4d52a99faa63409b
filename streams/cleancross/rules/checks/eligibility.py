"""Where, how and when a kind of cross may trade, and who must be on its other side."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from cleancross.model.events import Cross, PricedLeg
from cleancross.model.series import parse_series
from cleancross.model.times import format_time
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import clock, listing, moment, named, traded, worst_first
from cleancross.rules.market import Market
from cleancross.rules.rulebook import Rulebook, kind_of_cross
from cleancross.rules.strategies import is_flex
from cleancross.rules.tables import Permission
from cleancross.rules.verdict import Verdict, combined

_CHANNELS = {
    "electronic": "electronically",
    "floor": "on the floor",
    "clearing_editor": "through the Clearing Editor",
}


class _Fit(NamedTuple):
    rows: Sequence[Permission]  # the one that allows the cross, or else those that come closest
    obstacle: str | None


class _Terms(NamedTuple):
    """All that decides which rows of the table fit a cross."""

    kind: str
    venue: str
    channel: str
    classes: tuple[str, ...]
    flex: bool
    day: date


def _conditions(
    cross: _Terms, rulebook: Rulebook
) -> Iterator[tuple[Callable[[Permission], bool], str]]:
    classes, flex, day = cross.classes, cross.flex, cross.day
    how = f"{_CHANNELS[cross.channel]} on {cross.venue}"
    yield lambda row: row.venue == cross.venue, f"on {cross.venue}"
    yield lambda _: len(classes) == 1, f"with legs in different classes ({listing(classes)})"
    yield lambda row: row.covers(classes[0]), f"in {classes[0]} on {cross.venue}"
    yield lambda row: row.flex or not flex, "in FLEX series"
    yield lambda row: cross.channel in row.channels, how
    yield lambda row: row.in_force(day), f"{how} on {day}"
    yield (
        lambda row: not row.forum_days_only or rulebook.calendar.is_forum_day(day),
        f"{how} on {day}, which is not a forum day",
    )


def _fit(cross: Cross, market: Market) -> _Fit:
    classes = tuple(sorted({parse_series(series).option_class for series in cross.all_series}))
    flex = any(map(is_flex, cross.legs))
    terms = _Terms(cross.kind, cross.venue, cross.channel, classes, flex, market.day)
    return _fit_of(terms, market.rulebook)


@lru_cache(1_000)
def _fit_of(cross: _Terms, rulebook: Rulebook) -> _Fit:
    rows = [row for row in rulebook.tables.crosses if row.kind == cross.kind]
    obstacle = None
    for condition, otherwise in _conditions(cross, rulebook):
        fitting = [row for row in rows if condition(row)]
        if not fitting:
            obstacle = obstacle or otherwise
        rows = fitting or rows
    if obstacle is None and not rows[0].allowed:
        obstacle = f"on {cross.venue} {rows[0].dates}, according to the settings"
    return _Fit([row for row in rows if row.allowed] if obstacle else rows[:1], obstacle)


def _venue_is_unknown(cross: Cross, market: Market) -> bool:
    return kind_of_cross(cross.kind).other_venues_unknown and not any(
        (row.kind, row.venue) == (cross.kind, cross.venue) for row in market.rulebook.tables.crosses
    )


def _kind_name(cross: Cross) -> str:
    kind = kind_of_cross(cross.kind)
    return f"{kind.article} {kind.name}"


@cross_check(
    "eligible",
    passes_when="Its kind, venue, class, channel and day fit a row of the table of crosses. "
    "All legs are in one class. A QCC on a venue that the table does not know is undetermined.",
)
def kind_is_available(cross: Cross, market: Market) -> Verdict:
    kind = _kind_name(cross)
    if _venue_is_unknown(cross, market):
        unknown = f"the tables do not know whether {kind} may trade on {cross.venue}"
        return Verdict.undetermined(unknown, kind=cross.kind, channel=cross.channel, dates=[])
    rows, obstacle = _fit(cross, market)
    facts = {"kind": cross.kind, "channel": cross.channel, "dates": [row.dates for row in rows]}
    if obstacle:
        if str(market.day) in obstacle and rows:
            obstacle += f"; that is allowed {listing(row.dates for row in rows)}"
            obstacle += ", on forum days" if rows[0].forum_days_only else ""
        return Verdict.fail(f"{kind} may not trade {obstacle}", **facts)
    where = f"{_CHANNELS[cross.channel]} on {cross.venue}"
    return Verdict.passed(
        f"{kind} in {cross.option_class} may trade {where} {rows[0].dates}", **facts
    )


@cross_check(
    "expiry",
    passes_when="Every leg is still trading, by the table of last trading times.",
    caveats={"ours": "A series does not trade at the very instant that it stops."},
)
def every_leg_is_still_trading(cross: Cross, market: Market) -> Verdict:
    parts = [_still_trading(leg, cross, market) for leg in cross.legs]
    legs = [part.evidence | {"outcome": part.outcome} for part in parts]
    return combined(parts, "every leg was still trading", legs=worst_first(legs))


def _still_trading(leg: PricedLeg, cross: Cross, market: Market) -> Verdict:
    expiry = market.rulebook.series_expiry(parse_series(leg.series), market.day)
    outcome, series = expiry.outcome_at(cross.ts), named(leg.series)
    facts = {"series": leg.series, "stops": format_time(expiry.stops)}
    if outcome == "fail":
        late = f"{series} {traded(cross.status)} after it had stopped, at {moment(expiry.stops)}"
        return Verdict.fail(late, **facts)
    unknown = f"the tables do not know whether {series} was trading then"
    return Verdict(outcome, unknown if outcome == "undetermined" else "", facts)


@cross_check(
    "session",
    passes_when="It falls in a session that the table of crosses allows for it, by its class's "
    "hours on that day.",
    caveats={
        "ours": "A session includes the instant it opens and not the instant it closes. A cross "
        "that is not eligible is held to the sessions of the rows that come closest."
    },
)
def trades_in_an_allowed_session(cross: Cross, market: Market) -> Verdict:
    if _venue_is_unknown(cross, market):
        unknown = f"the tables do not know when {_kind_name(cross)} may trade on {cross.venue}"
        return Verdict.undetermined(unknown, sessions=[])
    calendar = market.rulebook.calendar
    names = {name for row in _fit(cross, market).rows for name in row.sessions}
    allowed = [s for s in calendar.sessions(market.day, cross.option_class) if s.name in names]
    if not allowed and (closed := calendar.why_closed(market.day)):
        return Verdict.fail(f"the market was closed on {market.day} ({closed})", sessions=[])
    sessions = [
        {"name": s.name, "opens": format_time(s.opens), "closes": format_time(s.closes)}
        for s in allowed
    ]
    when = f"{clock(cross.ts)} New York time"
    for session in allowed:
        if session.opens <= cross.ts < session.sure_until:
            return Verdict.passed(f"{when} is in {session.name}", sessions=sessions)
    for session in allowed:
        if session.opens <= cross.ts < session.closes:
            unknown = f"the sources disagree on whether {when} is in {session.name} on a half day"
            return Verdict.undetermined(unknown, sessions=sessions)
    hours = [f"{s.name} ({clock(s.opens)[:5]} to {clock(s.closes)[:5]})" for s in allowed]
    outside = listing(hours) if hours else "every session that is allowed"
    return Verdict.fail(f"{when} is outside {outside}", sessions=sessions)


@cross_check("contra_quantity", passes_when="The contras' quantities sum to the origin's.")
def contras_total_the_order(cross: Cross, market: Market) -> Verdict:
    offered, ordered = sum(party.quantity for party in cross.contras), cross.origin.quantity
    facts = {"origin_quantity": ordered, "contra_quantity": offered}
    if offered != ordered:
        return Verdict.fail(f"the contras total {offered:,}, the order is {ordered:,}", **facts)
    return Verdict.passed(f"the contras total {offered:,}, as does the order", **facts)
