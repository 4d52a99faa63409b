"""Judging users' files, and keeping them and their findings in a store."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

from cleancross.errors import FAILED, NOTHING_FAILED, REJECTED, InputError
from cleancross.feeds.files import FileSettings, Source
from cleancross.feeds.missed_records import naming_rejected_records
from cleancross.feeds.ordering import merged
from cleancross.feeds.source import Progress
from cleancross.judging.batch import judge
from cleancross.judging.inputs import find_inputs
from cleancross.judging.results import Results
from cleancross.model.changes import Changes
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Tally
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings

if TYPE_CHECKING:
    from cleancross.store import Store


# The stage of the work, how much of it is done, and how much there is (None if unknown).
Watcher = Callable[[str, int, int | None], None]


@dataclass(frozen=True)
class FileReport:
    name: str
    description: str  # what it was taken to be
    ignored: bool
    tally: Tally
    notes: tuple[str, ...]


@dataclass
class Checked:
    """The findings on these files alone, whatever else a store holds. Close it when done."""

    results: Results
    files: list[FileReport]
    policy: Policy
    rulebook: Rulebook
    order_passes: dict[str, int]  # by check
    notes: list[str]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.results.close()

    @property
    def exit_code(self) -> int:
        if self.results.tally.rejected or not self.results.tally.reconciles:
            return REJECTED
        failed = any(outcome == "fail" for _, outcome in self.results.outcomes)
        return FAILED if failed else NOTHING_FAILED


class _Watched:
    """A source that counts what it reads and shows it to the archive, in the file's own order."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tally = Tally()
        self.archive: Callable[[Batch], None] | None = None

    def __getattr__(self, name: str) -> object:
        return getattr(self.source, name)

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        for batch in self.source.batches(progress):
            self.tally.read += batch.read
            self.tally.accepted += batch.quote_count
            if self.archive:
                self.archive(batch)
            yield batch


def check_files(
    paths: Iterable[str | os.PathLike[str]],
    settings: Settings,
    *,
    store: "Store | str | None" = None,
    files: FileSettings | None = None,
    policy_flags: Mapping[str, object] | None = None,
    watcher: Watcher = lambda *_: None,
) -> Checked:
    """`store` is an open store, the folder or URL of one, or None to keep nothing."""
    inputs = find_inputs(paths, settings, files, policy_flags or {})
    if inputs.scope and store is not None:
        raise InputError(
            "this bundle is an extract, and cannot enter a store: its other events would be "
            "judged without their own facts. Give --store none"
        )
    policy, rulebook = inputs.policy, inputs.rulebook
    sources = [_Watched(source) for source in inputs.sources]
    with ExitStack() as resources, ExitStack() as on_failure:
        if store is not None:
            from cleancross.judging.store_update import StoreUpdate
            from cleancross.store import open_store
            from cleancross.store.loads import Loader

            watcher("Opening the store", 0, None)
            if isinstance(store, str):
                store = resources.enter_context(open_store(store, settings))
            loader = resources.enter_context(Loader(store, policy, rulebook))
            read = [source for source in sources if not source.source.ignored]
            for source, load in zip(read, loader.begin([s.source for s in read]), strict=True):
                source.archive = load.add
        results = on_failure.enter_context(judge(_in_order(sources, watcher), policy, rulebook))
        if results.tally.rejected:
            named = naming_rejected_records(results.json_lines(), results.rejects())
            results.record(Changes(findings=named))
        reports = [_report(source, results) for source in sources]
        passes = {} if inputs.scope and not inputs.scope.orders else _passes_by_check(results)
        checked = Checked(results, reports, policy, rulebook, passes, inputs.notes)
        if inputs.scope:
            results.keep_only(inputs.scope.since, inputs.scope.until, orders=inputs.scope.orders)
        if (day := results.last_day) and (notice := rulebook.age_notice(day)):
            checked.notes.append(notice)
        if store is not None:
            watcher("Storing findings", 0, None)
            tallies = [report.tally for report in reports if not report.ignored]
            checked.notes += StoreUpdate(store, loader, policy, rulebook).apply(results, tallies)
        on_failure.pop_all()
    return checked


def _in_order(sources: Sequence[_Watched], watcher: Watcher) -> Iterator[Batch]:
    size, done = sum(source.source.size for source in sources), 0

    def on_bytes(count: int) -> None:
        nonlocal done
        done += count
        watcher("Reading", done, size)

    judged = 0
    for batch in merged(cast(Sequence[Source], sources), on_bytes):
        judged += len(batch.records) + batch.quote_count
        yield batch
        if done >= size:
            watcher("Judging", judged, sum(source.tally.read for source in sources))


def _passes_by_check(results: Results) -> dict[str, int]:
    passes: Counter[str] = Counter()
    for passed in results.passes:
        passes[passed.check] += passed.count
    return dict(passes)


def _report(watched: _Watched, results: Results) -> FileReport:
    source = watched.source
    watched.tally.add(results.tallies.get(source.name, Tally()))
    notes = tuple(source.notes)
    return FileReport(source.name, source.description, source.ignored, watched.tally, notes)
