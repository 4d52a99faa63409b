"""The limit for the archive: chDB inserts Arrow rows that need no checking, and nothing else.

The table has the archive's sort order and codecs.
"""

import sys

from chdb.session import Session

rows, folder = sys.argv[1:]
with Session(folder) as session:
    session.query("""
        CREATE TABLE quotes (
            trading_day Date,
            class LowCardinality(String),
            venue LowCardinality(String),
            series LowCardinality(String) CODEC(ZSTD(1)),
            ts DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1)),
            arrival Int64 CODEC(Delta, ZSTD(1)),
            bid_e4 Int64 CODEC(Delta, ZSTD(1)),
            ask_e4 Int64 CODEC(Delta, ZSTD(1)),
            bid_size Int32 CODEC(T64, ZSTD(1)),
            ask_size Int32 CODEC(T64, ZSTD(1))
        )
        ENGINE = ReplacingMergeTree
        PARTITION BY trading_day
        ORDER BY (class, venue, series, ts, arrival)""")
    session.query(f"INSERT INTO quotes SELECT * FROM file('{rows}', Arrow)")
    print(session.query("SELECT count() FROM quotes", "CSV"))
