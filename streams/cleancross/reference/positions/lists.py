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
    """What each firm had listed at `as_of`, by default the time of the newest list of all."""
    now = as_of or max((listed.ts or 0 for listed in lists), default=0)
    today, current = trading_day(now), CurrentLists()
    in_time = [listed for listed in lists if (listed.ts or now) <= now]
    if later := len(lists) - len(in_time):
        current.left_out.append(f"lists submitted after {format_time(now)}: {later:,}")
    # For each firm and series, the latest list that names it.
    standing: dict[str, dict[str, Submitted]] = {}
    for listed in sorted(in_time, key=lambda one: one.ts or now):
        if not listed.ts or now - listed.ts <= policy.list_valid_for:
            standing.setdefault(listed.firm, {}).update(dict.fromkeys(listed.held, listed))
        else:
            age = f"more than {policy.list_valid_days:g} days old"
            day = trading_day(listed.ts)
            current.left_out.append(f"{listed.firm}'s list of {day}, which is {age}")
    clients: defaultdict[str, list[tuple[dict[str, int], str]]] = defaultdict(list)
    expired = 0
    for firm, by_series in standing.items():
        held = current.by_firm[firm] = {}
        for series, listed in by_series.items():
            if listed.held[series] and parse_series(series).expiry < today:
                expired += 1
            elif listed.held[series]:
                held[series] = listed.held[series]
                if listed.submitted_by and listed.submitted_by != firm:
                    clients[listed.submitted_by].append((held, series))
    if expired:
        current.left_out.append(f"positions that expired before {today}: {expired:,}")
    for clearing_firm, positions in clients.items():
        if withheld := _withhold_offsets_among(positions):
            what = f"positions that {clearing_firm} submitted both long and short"
            current.left_out.append(f"{what}, under 5.6(c)(1)(C): {withheld:,}")
    return current


def _withhold_offsets_among(positions: list[tuple[dict[str, int], str]]) -> int:
    """Paragraph (C): a clearing firm's clients that offset each other are its own to match.

    Each position is a client's holdings and one series in them.
    """
    long = {series for held, series in positions if held[series] > 0}
    both = long & {series for held, series in positions if held[series] < 0}
    withheld = [(held, series) for held, series in positions if series in both]
    for held, series in withheld:
        del held[series]
    return len(withheld)
