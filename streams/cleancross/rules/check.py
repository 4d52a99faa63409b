"""The shape of a check, as the engine calls it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from cleancross.model.findings import Severity
from cleancross.rules.market import Market
from cleancross.rules.verdict import Verdict

S = TypeVar("S")


@dataclass(frozen=True)
class Check(Generic[S]):
    name: str
    # Decided from the subject alone, before the market is consulted.
    applies: Callable[[S], bool]
    # None: it turns out not to apply after all.
    judge: Callable[[S, Market], Verdict | None]
    cites: Callable[[S], str]
    severity: Severity = "high"
    advisory: bool = False
    # Not judged until the futures window has closed.
    waits_for_futures: bool = False
