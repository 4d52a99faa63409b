"""The shape of a check: what the engine calls, and what the manual says of it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from cleancross.model.events import Cross
from cleancross.model.findings import Severity
from cleancross.rules.market import Market
from cleancross.rules.paragraphs import NO_RULE, paragraph_of, paragraphs_for
from cleancross.rules.reads import EarlierCrosses, Reads
from cleancross.rules.tables import Source
from cleancross.rules.verdict import Verdict

S = TypeVar("S")
Judge = Callable[[S, Market], Verdict | None]


@dataclass(frozen=True)
class Check(Generic[S]):
    name: str
    subject: type[S]
    # Decided from the subject alone, before the market is consulted.
    applies: Callable[[S], bool]
    # None: it turns out not to apply after all.
    judge: Judge[S]
    cites: Callable[[S], str]
    severity: Severity = "high"
    advisory: bool = False
    reads: Reads = Reads.NOTHING
    earlier: EarlierCrosses | None = None
    # For the manual.
    judges: str = ""
    passes_when: str = ""
    paragraphs: Mapping[str, str] = field(default_factory=dict)  # by the kind of subject
    caveats: Mapping[Source, str] = field(default_factory=dict)  # what no filing says

    @property
    def waits_for_futures(self) -> bool:
        """It is not judged until the futures window has closed."""
        return Reads.FUTURES in self.reads


def check(
    name: str,
    subject: type[S],
    *,
    judges: str,
    passes_when: str,
    applies: Callable[[S], bool],
    cites: Callable[[S], str],
    paragraphs: Mapping[str, str],
    caveats: Mapping[Source, str] | None = None,
    severity: Severity = "high",
    advisory: bool = False,
    reads: Reads = Reads.NOTHING,
    earlier: EarlierCrosses | None = None,
) -> Callable[[Judge[S]], Check[S]]:
    return lambda judge: Check(
        name=name,
        subject=subject,
        applies=applies,
        judge=judge,
        cites=cites,
        severity=severity,
        advisory=advisory,
        reads=reads,
        earlier=earlier,
        judges=judges,
        passes_when=passes_when,
        paragraphs=paragraphs,
        caveats=caveats or {},
    )


def cross_check(
    name: str,
    *,
    passes_when: str,
    judges: str = "every cross",
    kinds: Collection[str] = (),
    applies: Callable[[Cross], bool] = lambda _: True,
    caveats: Mapping[Source, str] | None = None,
    severity: Severity = "high",
    advisory: bool = False,
    reads: Reads = Reads.NOTHING,
    earlier: EarlierCrosses | None = None,
) -> Callable[[Judge[Cross]], Check[Cross]]:
    """A check on crosses of these kinds, or of all. It cites each one's row of paragraphs."""
    pattern = advisory and not kinds  # it rests on no kind's rule
    decides_execution = not (advisory or Reads.FUTURES in reads)
    return check(
        name,
        Cross,
        judges=judges,
        passes_when=passes_when,
        applies=lambda cross: (
            (cross.kind in kinds or not kinds)
            and (decides_execution or cross.status != "proposed")
            and applies(cross)
        ),
        cites=(lambda _: NO_RULE) if pattern else lambda cross: paragraph_of(name, cross),
        paragraphs={} if pattern else paragraphs_for(name, kinds),
        caveats=caveats,
        severity=severity,
        advisory=advisory,
        reads=reads,
        earlier=earlier,
    )
