"""Vendor CSV files to validated quote columns, beside release 0.1 and `polars.read_csv`.

The files are generated in each vendor's layout and row order, with 20,000 series.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.bench import Bench, cached_input
from benchmarks.measure import BenchmarkFailed, measure
from benchmarks.peers.environments import HERE, python_of, release_python
from benchmarks.pipeline import OURS, RELEASE
from benchmarks.report import Table

ROWS = 2_000_000
SERIES = 20_000
_OPEN = 1_609_943_400 * 10**9  # 09:30 in New York on 2021-01-06
_EXCHANGE_HEADINGS = "{exchange,bid_size,bid,ask_size,ask}[number_of_exchanges]"


def prepare(bench: Bench) -> dict[str, Path]:
    rows = bench.scaled(ROWS, SERIES)
    writers = {
        "DataShop intervals": _write_intervals,
        "DataShop trades, ragged": _write_trades,
        "Polygon": _write_polygon,
    }

    def write_all(folder: Path) -> None:
        for number, write in enumerate(writers.values()):
            write(_quotes(rows), folder / f"{number}.csv")

    folder = cached_input(f"vendors-{rows}", write_all)
    return {name: folder / f"{number}.csv" for number, name in enumerate(writers)}


def run(bench: Bench) -> Iterator[Table]:
    rows, pythons = bench.scaled(ROWS, SERIES), {OURS: Path(sys.executable)}
    if not bench.ours_only:
        pythons |= {RELEASE: release_python(), "polars": python_of("polars_join")}
    columns = ["File", "MB", "Reader", "Wall s", "CPU-s", "cleancross's time over this"]
    table = Table(f"Loading {rows:,} vendor quotes", columns)
    for name, path in prepare(bench).items():
        walls = []
        for reader, python in pythons.items():
            output = measure(python, HERE / "read_file.py", reader, path, bench.least_work).stdout
            read, wall, cpu = map(float, output.split())
            if read != rows:
                raise BenchmarkFailed(f"{reader} read {read:,.0f} of {rows:,} quotes")
            walls.append(wall)
            table.add(name, path.stat().st_size / 1e6, reader, wall, cpu, walls[0] / wall)
    yield table


def _quotes(rows: int) -> pl.DataFrame:
    """Sorted by series and then by time."""
    rng = np.random.default_rng(0)
    series = np.arange(rows) * SERIES // rows
    nickels = series % 1_000 * 4 + rng.integers(1, 40, rows)
    return pl.DataFrame(
        {
            "series": series,
            "ts": _OPEN + rng.integers(0, 23_400 * 10**9, rows),
            "expiration": (18_640 + series // 1_000).astype("datetime64[D]"),
            "strike": 2_000.0 + series % 1_000 // 2 * 5,
            "option_type": np.array(["C", "P"])[series % 2],
            "bid_size": rng.integers(1, 500, rows),
            "bid": nickels / 20,
            "ask_size": rng.integers(1, 500, rows),
            "ask": (nickels + 6) / 20,
        }
    ).sort("series", "ts")


def _datashop_start(ts: pl.Expr, spelling: str) -> list[pl.Expr | str]:
    local = (ts - 5 * 3600 * 10**9).cast(pl.Datetime("ns")).dt.strftime(spelling)
    symbols = [pl.lit("^SPX").alias("underlying_symbol"), local.alias("quote_datetime")]
    return [*symbols, pl.lit("SPXW").alias("root"), "expiration", "strike", "option_type"]


def _write_intervals(quotes: pl.DataFrame, path: Path) -> None:
    minute = _OPEN + pl.int_range(pl.len()).over("series") * 60 * 10**9
    quotes.select(
        *_datashop_start(minute, "%F %T"),
        *(pl.lit(0.0).alias(name) for name in ("open", "high", "low", "close")),
        pl.lit(0).alias("trade_volume"),
        *("bid_size", "bid", "ask_size", "ask"),
        underlying_bid=3720.1,
        underlying_ask=3721.2,
    ).write_csv(path, float_precision=4)


def _write_trades(quotes: pl.DataFrame, path: Path) -> None:
    exchanges = pl.int_range(pl.len()) % 3
    book = pl.format(",5,{},{},{},{}", "bid_size", "bid", "ask_size", "ask")
    table = quotes.select(
        *_datashop_start(pl.col("ts"), "%F %T%.3f"),
        sequence_number=pl.int_range(pl.len()),
        exchange_id=5,
        trade_size="bid_size",
        trade_price="bid",
        trade_condition_id=18,
        canceled_trade_condition_id=0,
        best_bid="bid",
        best_ask="ask",
        underlying_bid=3720.1,
        underlying_ask=3721.2,
        number_of_exchanges=pl.format("{}{}", exchanges, book.repeat_by(exchanges).list.join("")),
    )
    with path.open("wb") as file:
        file.write(f"{','.join(table.columns)},{_EXCHANGE_HEADINGS}\n".encode())
        table.write_csv(file, include_header=False, float_precision=4, quote_style="never")


def _write_polygon(quotes: pl.DataFrame, path: Path) -> None:
    strike = (pl.col("strike") * 1_000).cast(pl.Int64).cast(pl.String).str.zfill(8)
    expiry = pl.col("expiration").dt.strftime("%y%m%d")
    quotes.select(
        ticker=pl.format("O:SPXW{}{}{}", expiry, "option_type", strike),
        ask_exchange=302,
        ask_price="ask",
        ask_size="ask_size",
        bid_exchange=302,
        bid_price="bid",
        bid_size="bid_size",
        sequence_number=pl.int_range(pl.len()),
        sip_timestamp="ts",
    ).write_csv(path)
