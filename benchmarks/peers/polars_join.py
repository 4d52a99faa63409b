"""polars reads the four columns that it needs and joins legs to each feed as of their time."""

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


def inside(feed):
    quotes = pl.scan_parquet(folder / f"{feed}.parquet").select("ts", "series", "bid", "ask")
    joined = legs.join_asof(quotes, on="ts", by="series", check_sortedness=False)
    return joined.select("cross_id", pl.col("price").is_between("bid", "ask"))


# The venue's book mirrors the NBBO at each cross, so both give the same verdict.
for judged in pl.collect_all([inside("nbbo"), inside("book")], engine=sys.argv[2]):
    for cross_id, within in judged.iter_rows():
        print("verdict", cross_id, "pass" if within else "fail")
