"""A simulation saved as a folder: one file for each type of event, and the list of plants."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any, BinaryIO, Literal

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cleancross.feeds.output_folder import replacing
from cleancross.feeds.tables.writing import COLUMNS, rows_of
from cleancross.model.arrow_quotes import to_arrow
from cleancross.model.events import EVENT_MODELS
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch, Record
from cleancross.model.times import format_time, in_new_york
from cleancross.simulator.simulation import Simulation

FileFormat = Literal["jsonl", "csv", "parquet"]
PLANTED = "planted.jsonl"
CONFIG = "cleancross.toml"

_OUR_FILES = {PLANTED, CONFIG} | {
    f"{kind}.{suffix}" for kind in EVENT_MODELS for suffix in ("jsonl", "csv", "parquet")
}
_CENTS = pa.decimal128(9, 2)  # every simulated quote is in whole cents
_DOLLARS = pa.decimal128(13, 4)
_TYPES = {
    **dict.fromkeys(("ts", "reported_at"), pa.timestamp("ns", "UTC")),
    **dict.fromkeys(("quantity", "ratio", "revision", "leg"), pa.int32()),
    **dict.fromkeys(("electronic_only", "index_combo", "post_only", "bulk"), pa.bool_()),
    **dict.fromkeys(("awaiting_trigger", "penny"), pa.bool_()),
    **dict.fromkeys(("price", "ranked_price", "display_price", "executed_price"), _DOLLARS),
    **dict.fromkeys(("remove_fee", "add_rebate"), _DOLLARS),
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
        if simulation.config:
            (draft / CONFIG).write_text(simulation.config)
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
                self._table(kind, _quote_table(parts))
            if records := [record for record in batch.records if record.event.type == kind]:
                self._events(kind, records)

    @abstractmethod
    def _table(self, kind: str, table: Any) -> None: ...

    def _events(self, kind: str, records: list[Record]) -> None:
        self._table(kind, _event_table(kind, records))

    def _file(self, kind: str) -> BinaryIO:
        if kind not in self._files:
            path = self._folder / f"{kind}.{self._format}"
            self._files[kind] = self._stack.enter_context(path.open("wb"))
        return self._files[kind]


class _JsonLines(_Files):
    def _table(self, kind: str, table: Any) -> None:
        self._file(kind).write(_json_lines(table, kind))

    def _events(self, kind: str, records: list[Record]) -> None:
        self._file(kind).writelines(record.body + b"\n" for record in records)


class _Csv(_Files):
    def _table(self, kind: str, table: Any) -> None:
        file = self._file(kind)
        if not file.tell():
            file.write(",".join(table.column_names).encode() + b"\n")
        file.write(_csv_lines(table))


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


def _quote_table(parts: list[Quotes]) -> Any:
    """The quotes of one feed and day, in time order."""
    table = pa.Table.from_batches([to_arrow(part) for part in parts])
    if len(parts) > 1:
        table = table.unify_dictionaries().sort_by("ts")
    if parts[0].feed == "nbbo" and "sampled" not in table.column_names:
        table = table.append_column("sampled", pa.repeat(False, len(table)))
    for side in ("bid", "ask"):
        position = table.schema.get_field_index(side)
        table = table.set_column(position, side, table[side].cast(_CENTS))
    return table.combine_chunks()


def _event_table(kind: str, records: list[Record]) -> Any:
    """In the layout that `check` reads: a cross has a row for each leg and party."""
    rows = [row for record in records for row in rows_of(record.event)]
    columns = {name: pa.array([row[name] for row in rows]) for name in COLUMNS[kind]}
    return pa.table(
        {name: cells.cast(_TYPES.get(name, pa.string())) for name, cells in columns.items()}
    )


def _csv_lines(table: Any) -> Any:
    """No simulated value needs quoting."""
    pieces = [piece for name in table.column_names for piece in (_text(table[name]), ",")]
    return _joined([*pieces[:-1], "\n"])


def _json_lines(table: Any, kind: str) -> Any:
    pieces, opening = [], f'{{"type":"{kind}"'
    ending = "}\n"
    if "sampled" in table.column_names:
        ending = pc.if_else(table["sampled"].chunk(0), ',"sampled":true}\n', ending)
        table = table.drop_columns("sampled")
    for name in table.column_names:
        quote = "" if pa.types.is_integer(table[name].type) else '"'
        pieces += [f'{opening},"{name}":{quote}', _text(table[name])]
        opening = quote
    return _joined([*pieces, opening, ending])


def _text(column: Any) -> Any:
    array = column.chunk(0)
    if not pa.types.is_timestamp(array.type):
        return array.cast(pa.string()).fill_null("")
    first = pc.min(array).value or 0
    offset = in_new_york(first).utcoffset() or timedelta()
    local = pc.add(array.cast(pa.timestamp("ns")), offset).cast(pa.string())
    local = pc.binary_replace_slice(local, 10, 11, "T")
    return pc.binary_join_element_wise(local, format_time(first)[-6:], "").fill_null("")


def _joined(pieces: list[Any]) -> Any:
    """The bytes of all rows, one after another."""
    lines = pc.binary_join_element_wise(*pieces, "")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]
