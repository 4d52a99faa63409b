"""Vendor CSV files to validated quote columns, beside `polars.read_csv` on the same file.

The files are generated in each vendor's layout and row order, with 20,000 series. Both readers run
in this process, in turns, after their imports; each figure is the best of three.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.bench import Bench
from benchmarks.measure import BenchmarkFailed
from benchmarks.report import Table, verdict
from cleancross.feeds.files import find_sources

ROWS = 2_000_000
SERIES = 20_000
TARGET = 2
_OPEN = 1_609_943_400 * 10**9  # 09:30 in New York on 2021-01-06
_EXCHANGE_HEADINGS = "{exchange,bid_size,bid,ask_size,ask}[number_of_exchanges]"


def run(bench: Bench) -> Iterator[Table]:
    rows, folder = bench.scaled(ROWS, SERIES), bench.scratch()
    columns = ["File", "MB", "Wall s", "polars s", "CPU over polars'", "Time over polars'"]
    table = Table(f"Loading {rows:,} vendor quotes", columns)
    for name, write in {
        "DataShop intervals": _write_intervals,
        "DataShop trades, ragged": _write_trades,
        "Polygon": _write_polygon,
    }.items():
        path = folder / "quotes.csv"
        write(_quotes(rows), path)
        turns = [[_timed(partial(read, path), rows) for read in (_ours, _polars)] for _ in range(3)]
        (wall, cpu), (their_wall, their_cpu) = np.min(turns, axis=0).tolist()
        ratio = wall / their_wall
        goal = f"{ratio:.2f} (target {TARGET}: {verdict(ratio <= TARGET)})"
        table.add(name, path.stat().st_size / 1e6, wall, their_wall, cpu / their_cpu, goal)
    yield table


def _ours(path: Path) -> int:
    return sum(batch.quote_count for batch in find_sources([path])[0].batches())


def _polars(path: Path) -> int:
    return pl.read_csv(path, truncate_ragged_lines=True).height


def _timed(read: Callable[[], int], rows: int) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    if (count := read()) != rows:
        raise BenchmarkFailed(f"{count:,} of {rows:,} quotes were read")
    return time.perf_counter() - wall, time.process_time() - cpu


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
