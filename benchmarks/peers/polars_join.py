"""polars reads the four columns that it needs and joins legs to quotes as of their time."""

import sys
from pathlib import Path

import polars as pl

folder = Path(sys.argv[1])
legs = (
    pl.scan_ndjson(folder / "events.jsonl")
    .filter(pl.col("type") == "cross")
    .select("cross_id", pl.col("ts").cast(pl.Datetime("ns", "UTC")), "legs")
    .explode("legs")
    .unnest("legs")
    .with_columns(pl.col("price").cast(pl.Float64))
)
quotes = pl.scan_parquet(folder / "nbbo.parquet").select("ts", "series", "bid", "ask")
joined = legs.join_asof(quotes, on="ts", by="series", check_sortedness=False)
judged = joined.select("cross_id", pl.col("price").is_between("bid", "ask"))
for cross_id, inside in judged.collect(engine=sys.argv[2]).iter_rows():
    print("verdict", cross_id, "pass" if inside else "fail")
