"""The few quotes of a day that some verdict rests on."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from cleancross.model.quotes import Quotes
from cleancross.store.archive.quote_spans import DayNeeds
from cleancross.store.archive.reader import Reader
from cleancross.store.sql import raw_bytes

_SPANS_A_QUERY = 50_000

# A series' rows come back packed in one string, so that no quote becomes a Python object.
_ROW = np.dtype(
    [(name, "<i8") for name in ("ts", "arrival", "bid", "ask")]
    + [(name, "<i4") for name in ("bid_size", "ask_size")]
    + [("sampled", "?")]
)
_PACKED = """concat(
    reinterpretAsFixedString(toUnixTimestamp64Nano(ts)), reinterpretAsFixedString(arrival),
    reinterpretAsFixedString(bid_e4), reinterpretAsFixedString(ask_e4),
    reinterpretAsFixedString(bid_size), reinterpretAsFixedString(ask_size),
    reinterpretAsFixedString(toUInt8(sampled)))"""

# Each quote is joined to the next span to end. Inside it, the quote is a group of its own; the
# quotes before it are one group, of which the last is kept.
_NEEDED = f"""
SELECT venue, series, argMax({_PACKED}, (at, arrival)) AS packed
FROM
(
    SELECT toString(venue) AS venue, toString(series) AS series, ts, arrival,
        toUnixTimestamp64Nano(ts) AS at, bid_e4, ask_e4, bid_size, ask_size, sampled
    FROM
    (
        SELECT * FROM quotes
        WHERE {{own}} AND trading_day = %(day)s AND venue IN %(venue_set)s
            AND series IN %(series_set)s AND ts <= fromUnixTimestamp64Nano(toInt64(%(last)s))
    )
) AS q
ASOF JOIN format(TSV, 'venue String, series String, since Int64, until Int64', %(spans)s) AS s
    ON q.venue = s.venue AND q.series = s.series AND q.at <= s.until
GROUP BY venue, series, until, if(at > since, at, 0), if(at > since, arrival, 0)
"""
_AT_TIMES = f"""
SELECT venue, series, {_PACKED} AS packed FROM quotes
WHERE {{own}} AND trading_day = %(day)s AND venue = %(venue)s
    AND ts IN (SELECT fromUnixTimestamp64Nano(toInt64(arrayJoin(%(times)s))))
ORDER BY ts, arrival DESC LIMIT 1 BY ts
"""
_BY_SERIES = """
SELECT venue, series, arrayStringConcat(groupArray(toString(packed))) AS rows
FROM ({rows}) GROUP BY venue, series
"""


def day_quotes(
    reader: Reader, day: date, needs: DayNeeds, witnesses: dict[str, list[int]]
) -> list[Quotes]:
    """What `needs` asks for, and a quote at each of a venue's `witnesses`; in time order."""
    found: dict[str, list[tuple[str, bytes]]] = {}

    def collect(sql: str, **parameters: object) -> None:
        sql = _BY_SERIES.format(rows=sql.format(own=reader.own))
        for row in reader.store.query(sql, day=day, **parameters):
            found.setdefault(row["venue"], []).append((row["series"], raw_bytes(row["rows"])))

    for part in _parts(needs):
        collect(
            _NEEDED,
            venue_set={venue for venue, _ in part},
            series_set={symbol for _, symbol in part},
            last=max(spans[-1][1] for spans in part.values()),
            spans="".join(
                f"{_tsv(venue)}\t{symbol}\t{since}\t{until}\n"
                for (venue, symbol), spans in part.items()
                for since, until in spans
            ),
        )
    for venue, times in witnesses.items():
        if times:
            collect(_AT_TIMES, venue=venue, times=times)
    return [_unpacked(venue, parts) for venue, parts in sorted(found.items())]


def _tsv(text: str) -> str:
    return "".join(f"\\x{byte:02X}" for byte in text.encode())


def _parts(needs: DayNeeds) -> Iterator[DayNeeds]:
    part: DayNeeds = {}
    count = 0
    for key, spans in sorted(needs.items()):
        part[key] = spans
        count += len(spans)
        if count >= _SPANS_A_QUERY:
            yield part
            part, count = {}, 0
    if part:
        yield part


def _unpacked(venue: str, parts: list[tuple[str, bytes]]) -> Quotes:
    rows = np.frombuffer(b"".join(packed for _, packed in parts), _ROW)
    counts = [len(packed) // _ROW.itemsize for _, packed in parts]
    series = np.repeat(np.arange(len(parts), dtype=np.int32), counts)
    order = np.lexsort((rows["arrival"], rows["ts"]))
    # A witness may have been needed anyway.
    repeats = (np.diff(rows["ts"][order]) == 0) & (np.diff(rows["arrival"][order]) == 0)
    order = order[np.concatenate([[True], ~repeats])]
    columns = {name: rows[name][order] for name in ("ts", "bid", "ask", "bid_size", "ask_size")}
    sampled = rows["sampled"][order] if rows["sampled"].any() else None
    return Quotes(venue, [symbol for symbol, _ in parts], series[order], **columns, sampled=sampled)
