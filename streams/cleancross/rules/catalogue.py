"""Every check in `rules/checks`, by the kind of subject that it judges, and what they all read."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from cleancross.model.events import Cross, Futures, Order
from cleancross.model.policy import Policy
from cleancross.rules import checks
from cleancross.rules.check import Check
from cleancross.rules.checks.post_only import is_slid
from cleancross.rules.market import OrderStep, QuoteMove
from cleancross.rules.proposals import answer_proposal as answer_proposal
from cleancross.rules.reads import Needs, Reads

# Findings are shown in this order of files, then any other file, and in each as written.
_SHOWN_FIRST = ("eligibility", "prices", "complex_book", "increments", "rfc", "compression", "qcc")


def _find_checks() -> list[Check[Any]]:
    files = sorted(module.name for module in iter_modules(checks.__path__))
    found: dict[int, Check[Any]] = {}
    for name in dict.fromkeys([*_SHOWN_FIRST, *files]):
        values = vars(import_module(f"{checks.__name__}.{name}")).values()
        found |= {id(value): value for value in values if isinstance(value, Check)}
    return list(found.values())


_FOUND = _find_checks()
CROSS_CHECKS: Sequence[Check[Cross]] = [c for c in _FOUND if c.subject is Cross]
FUTURES_CHECKS: Sequence[Check[Futures]] = [c for c in _FOUND if c.subject is Futures]
ORDER_CHECKS: Sequence[Check[OrderStep]] = [c for c in _FOUND if c.subject is OrderStep]
QUOTE_MOVE_CHECKS: Sequence[Check[QuoteMove]] = [c for c in _FOUND if c.subject is QuoteMove]

# A name is here twice if it judges two kinds of subject.
ALL_CHECKS: Sequence[Check[Any]] = (
    *CROSS_CHECKS,
    *FUTURES_CHECKS,
    *ORDER_CHECKS,
    *QUOTE_MOVE_CHECKS,
)
EARLIER_CROSSES = tuple(dict.fromkeys(check.earlier for check in ALL_CHECKS if check.earlier))


def check_named(name: str) -> str:
    known = list(dict.fromkeys(check.name for check in ALL_CHECKS))
    if name not in known:
        close = get_close_matches(name, known)
        hint = f"Did you mean {close[0]}?" if close else f"The checks are {', '.join(known)}."
        raise ValueError(f"there is no check named {name!r}. {hint}")
    return name


def watches(order: Order) -> bool:
    """Whether each new NBBO in its series must be judged while the order is in this state."""
    return is_slid(order)


def checks_of(subject: Cross | Futures | Order) -> list[Check[Any]]:
    """Those that may judge it. An order's event is taken as if it were the first."""
    if subject.type == "cross":
        return [check for check in CROSS_CHECKS if check.applies(subject)]
    if subject.type == "futures":
        return [check for check in FUTURES_CHECKS if check.applies(subject)]
    step = OrderStep(subject, subject)
    on_entry = [check for check in ORDER_CHECKS if check.applies(step)]
    return [*on_entry, *(QUOTE_MOVE_CHECKS if watches(subject) else ())]


def needs_of(subjects: Iterable[Cross | Futures | Order], policy: Policy) -> Needs:
    """What must be at hand to judge these subjects."""
    return needs_of_checks([check for each in subjects for check in checks_of(each)], policy)


def needs_of_checks(checks: Iterable[Check[Any]], policy: Policy) -> Needs:
    reads = Reads.NOTHING
    crosses_back: dict[str, int] = {}
    for check in checks:
        reads |= check.reads
        if earlier := check.earlier:
            crosses_back[earlier.kind] = bears_for(earlier.kind, policy)
    return Needs(
        reads,
        policy.clock_tolerance if Reads.NEARBY in reads else 0,
        policy.list_valid_for if Reads.POSITION_LISTS in reads else 0,
        crosses_back,
    )


def bears_for(kind: str, policy: Policy) -> int:
    """For how long a cross of this kind is read by later crosses; zero if by none."""
    return max((each.within(policy) for each in EARLIER_CROSSES if each.kind == kind), default=0)


def reads_quotes(order: Order) -> bool:
    """Whether this event of an order may be judged against quotes. Quick, for every order."""
    return order.post_only or order.handling == "cancel_back"
