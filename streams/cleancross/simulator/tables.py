"""Simulated events as Arrow tables, and those as lines of text."""

from datetime import timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from cleancross.feeds.tables.writing import COLUMNS, rows_of
from cleancross.model.arrow_quotes import to_arrow
from cleancross.model.quotes import Quotes
from cleancross.model.records import Record
from cleancross.model.times import format_time, in_new_york

_CENTS = pa.decimal128(9, 2)  # every simulated quote is in whole cents
_DOLLARS = pa.decimal128(13, 4)
_TYPES = {
    "ts": pa.timestamp("ns", "UTC"),
    **dict.fromkeys(("quantity", "ratio", "revision", "leg"), pa.int32()),
    **dict.fromkeys(("electronic_only", "index_combo", "post_only", "bulk", "penny"), pa.bool_()),
    **dict.fromkeys(("price", "ranked_price", "display_price", "executed_price"), _DOLLARS),
    **dict.fromkeys(("remove_fee", "add_rebate"), _DOLLARS),
}


def quote_table(parts: list[Quotes]) -> Any:
    """The quotes of one feed and day, in time order."""
    table = pa.Table.from_batches([to_arrow(part) for part in parts])
    if len(parts) > 1:
        table = table.unify_dictionaries().sort_by("ts")
    for side in ("bid", "ask"):
        position = table.schema.get_field_index(side)
        table = table.set_column(position, side, table[side].cast(_CENTS))
    return table.combine_chunks()


def event_table(kind: str, records: list[Record]) -> Any:
    """In the layout that `check` reads: a cross has a row for each leg and party."""
    rows = [row for record in records for row in rows_of(record.event)]
    columns = {name: pa.array([row[name] for row in rows]) for name in COLUMNS[kind]}
    return pa.table(
        {name: cells.cast(_TYPES.get(name, pa.string())) for name, cells in columns.items()}
    )


def csv_lines(table: Any) -> Any:
    """No simulated value needs quoting."""
    pieces = [piece for name in table.column_names for piece in (_text(table[name]), ",")]
    return _joined([*pieces[:-1], "\n"])


def json_lines(table: Any, kind: str) -> Any:
    pieces, opening = [], f'{{"type":"{kind}"'
    for name in table.column_names:
        quote = "" if pa.types.is_integer(table[name].type) else '"'
        pieces += [f'{opening},"{name}":{quote}', _text(table[name])]
        opening = quote
    return _joined([*pieces, opening + "}\n"])


def _text(column: Any) -> Any:
    array = column.chunk(0)
    if not pa.types.is_timestamp(array.type):
        return array.cast(pa.string()).fill_null("")
    first = array[0].value
    offset = in_new_york(first).utcoffset() or timedelta()
    local = pc.add(array.cast(pa.timestamp("ns")), offset).cast(pa.string())
    local = pc.binary_replace_slice(local, 10, 11, "T")
    return pc.binary_join_element_wise(local, format_time(first)[-6:], "")


def _joined(pieces: list[Any]) -> Any:
    """The bytes of all rows, one after another."""
    lines = pc.binary_join_element_wise(*pieces, "")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]
