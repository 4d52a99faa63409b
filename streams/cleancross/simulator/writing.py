"""A simulation saved as a folder: one file for each type of event, and the list of plants."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, Literal

import msgspec
import pyarrow.parquet as pq

from cleancross.feeds.output_folder import replacing
from cleancross.model.events import EVENT_MODELS
from cleancross.model.records import Batch, Record
from cleancross.simulator.simulation import Simulation
from cleancross.simulator.tables import csv_lines, event_table, json_lines, quote_table

FileFormat = Literal["jsonl", "csv", "parquet"]
PLANTED = "planted.jsonl"

_OUR_FILES = {PLANTED} | {
    f"{kind}.{suffix}" for kind in EVENT_MODELS for suffix in ("jsonl", "csv", "parquet")
}


def write_folder(
    simulation: Simulation,
    folder: str | os.PathLike[str],
    format: FileFormat = "jsonl",
    progress: Callable[[int], None] | None = None,
) -> int:
    """Replace any earlier simulation in `folder`, and give the number of events written."""
    events = 0
    with replacing(Path(folder), "from a simulation", _is_simulated) as draft, ExitStack() as stack:
        files = _WRITERS[format](draft, format, stack)
        for batch in simulation.batches():
            files.write(batch)
            events += batch.read
            if progress:
                progress(batch.read)
        (draft / PLANTED).write_bytes(planted_lines(simulation))
    return events


def planted_lines(simulation: Simulation) -> bytes:
    return msgspec.json.Encoder().encode_lines(simulation.planted)


def _is_simulated(path: Path) -> bool:
    return path.name in _OUR_FILES and path.with_name(PLANTED).exists()


class _Files(ABC):
    """A file for each type of event, opened when its first event comes."""

    def __init__(self, folder: Path, format: FileFormat, stack: ExitStack) -> None:
        self._folder, self._format, self._stack = folder, format, stack
        self._files: dict[str, BinaryIO] = {}

    def write(self, batch: Batch) -> None:
        for kind in EVENT_MODELS:
            if parts := [part for part in batch.quotes if part.feed == kind]:
                self._table(kind, quote_table(parts))
            if records := [record for record in batch.records if record.event.type == kind]:
                self._events(kind, records)

    @abstractmethod
    def _table(self, kind: str, table: Any) -> None: ...

    def _events(self, kind: str, records: list[Record]) -> None:
        self._table(kind, event_table(kind, records))

    def _file(self, kind: str) -> BinaryIO:
        if kind not in self._files:
            path = self._folder / f"{kind}.{self._format}"
            self._files[kind] = self._stack.enter_context(path.open("wb"))
        return self._files[kind]


class _JsonLines(_Files):
    def _table(self, kind: str, table: Any) -> None:
        self._file(kind).write(json_lines(table, kind))

    def _events(self, kind: str, records: list[Record]) -> None:
        self._file(kind).writelines(record.body + b"\n" for record in records)


class _Csv(_Files):
    def _table(self, kind: str, table: Any) -> None:
        file = self._file(kind)
        if not file.tell():
            file.write(",".join(table.column_names).encode() + b"\n")
        file.write(csv_lines(table))


class _Parquet(_Files):
    def __init__(self, folder: Path, format: FileFormat, stack: ExitStack) -> None:
        super().__init__(folder, format, stack)
        self._writers: dict[str, Any] = {}

    def _table(self, kind: str, table: Any) -> None:
        if kind not in self._writers:
            writer = pq.ParquetWriter(self._file(kind), table.schema, store_decimal_as_integer=True)
            self._writers[kind] = self._stack.enter_context(writer)
        self._writers[kind].write_table(table)


_WRITERS: dict[str, Callable[[Path, FileFormat, ExitStack], _Files]] = {
    "jsonl": _JsonLines,
    "csv": _Csv,
    "parquet": _Parquet,
}
