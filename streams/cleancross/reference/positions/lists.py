"""Which of the submitted positions go into the files."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from cleancross.model.policy import Policy
from cleancross.model.records import Place
from cleancross.model.series import parse_series
from cleancross.model.times import format_time, trading_day


@dataclass
class Submitted:
    place: Place
    firm: str
    ts: int | None  # a list without a time is taken as current
    submitted_by: str | None = None
    held: Counter[str] = field(default_factory=Counter)  # net contracts in each series


@dataclass
class CurrentLists:
    by_firm: dict[str, dict[str, int]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def current_lists(lists: Sequence[Submitted], policy: Policy, as_of: int | None) -> CurrentLists:
    """Each firm's latest list at `as_of`, by default the time of the newest list of all."""
    now = as_of or max((listed.ts or 0 for listed in lists), default=0)
    today, current = trading_day(now), CurrentLists()
    in_time = [listed for listed in lists if (listed.ts or now) <= now]
    if later := len(lists) - len(in_time):
        current.left_out.append(f"lists submitted after {format_time(now)}: {later:,}")
    latest = {listed.firm: listed for listed in sorted(in_time, key=lambda one: one.ts or now)}
    clients: defaultdict[str, list[dict[str, int]]] = defaultdict(list)
    expired = 0
    for firm, listed in latest.items():
        if listed.ts and now - listed.ts > policy.list_valid_for:
            age = f"more than {policy.list_valid_days:g} days old"
            current.left_out.append(f"{firm}'s list of {trading_day(listed.ts)}, which is {age}")
            continue
        held = {series: size for series, size in listed.held.items() if size}
        alive = {s: size for s, size in held.items() if parse_series(s).expiry >= today}
        expired += len(held) - len(alive)
        current.by_firm[firm] = alive
        if listed.submitted_by and listed.submitted_by != firm:
            clients[listed.submitted_by].append(alive)
    if expired:
        current.left_out.append(f"positions that expired before {today}: {expired:,}")
    for clearing_firm, their_lists in clients.items():
        if withheld := _withhold_offsets_among(their_lists):
            what = f"positions that {clearing_firm} submitted both long and short"
            current.left_out.append(f"{what}, under 5.6(c)(1)(C): {withheld:,}")
    return current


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
