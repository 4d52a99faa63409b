"""A market as files: its quotes in Parquet, and everything else in JSON Lines."""

from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.market import SYMBOLS, Market, Second, to_json

_SECONDS_A_ROW_GROUP = 100
_SCHEMA = pa.schema(
    {
        "ts": pa.timestamp("ns", "UTC"),
        "series": pa.string(),
        "bid": pa.float64(),
        "ask": pa.float64(),
        "bid_size": pa.int32(),
        "ask_size": pa.int32(),
    }
)


def write_files(market: Market, folder: Path) -> Path:
    """Row groups and encodings are pyarrow's defaults, as most users' would be."""
    seconds = iter(market)
    with (
        pq.ParquetWriter(folder / "nbbo.parquet", _SCHEMA) as quotes,
        (folder / "events.jsonl").open("wb") as events,
    ):
        while group := list(islice(seconds, _SECONDS_A_ROW_GROUP)):
            quotes.write_table(_table(group))
            for second in group:
                for event in (second.cross, second.futures, *second.heartbeats):
                    events.write(to_json(event) + b"\n")
    return folder


def _table(seconds: list[Second]) -> pa.Table:
    columns = {
        name: np.concatenate([getattr(second, name) for second in seconds])
        for name in _SCHEMA.names
    }
    columns["series"] = pa.array(SYMBOLS).take(columns["series"])
    columns["bid"], columns["ask"] = columns["bid"] / 100, columns["ask"] / 100
    return pa.table(columns, schema=_SCHEMA)
