"""Which of the submitted positions go into the files."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from cleancross.model.events import PositionList
from cleancross.model.policy import Policy
from cleancross.model.series import parse_series
from cleancross.model.times import format_time, trading_day


@dataclass
class CurrentLists:
    by_firm: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # on all that was left out


def current_lists(
    submitted: Iterable[PositionList], policy: Policy, as_of: int | None = None
) -> CurrentLists:
    """Each firm's latest list at `as_of`, by default the time of the newest list of all."""
    lists = sorted(submitted, key=lambda listed: listed.ts)
    current = CurrentLists()
    as_of = max((listed.ts for listed in lists), default=0) if as_of is None else as_of
    if later := sum(listed.ts > as_of for listed in lists):
        current.notes.append(f"Lists submitted after {format_time(as_of)}: {later:,}")
    latest = {listed.firm: listed for listed in lists if listed.ts <= as_of}
    clients: defaultdict[str, list[dict[str, int]]] = defaultdict(list)
    expired = 0
    for firm, listed in latest.items():
        if as_of - listed.ts > policy.list_valid_for:
            current.notes.append(
                f"{firm}'s list of {trading_day(listed.ts)}, "
                f"which is more than {policy.list_valid_days:g} days old"
            )
            continue
        held = _net(listed)
        day = trading_day(as_of)
        alive = {
            series: size for series, size in held.items() if parse_series(series).expiry >= day
        }
        expired += len(held) - len(alive)
        current.by_firm[firm] = alive
        if listed.submitted_by and listed.submitted_by != firm:
            clients[listed.submitted_by].append(alive)
    if expired:
        current.notes.append(f"Positions in expired series: {expired:,}")
    for clearing_firm, their_lists in clients.items():
        if withheld := _withhold_offsets_among(their_lists):
            current.notes.append(
                f"Positions that {clearing_firm} submitted both long and short, "
                f"under 5.6(c)(1)(C): {withheld:,}"
            )
    return current


def _net(listed: PositionList) -> dict[str, int]:
    held: Counter[str] = Counter()
    for position in listed.positions:
        held[position.series] += position.quantity
    return {series: size for series, size in held.items() if size}


def _withhold_offsets_among(lists: list[dict[str, int]]) -> int:
    """Paragraph (C): a clearing firm's clients that offset each other are its own to match."""
    long = {series for held in lists for series, size in held.items() if size > 0}
    both = long & {series for held in lists for series, size in held.items() if size < 0}
    withheld = 0
    for held in lists:
        for series in both & held.keys():
            del held[series]
            withheld += 1
    return withheld
