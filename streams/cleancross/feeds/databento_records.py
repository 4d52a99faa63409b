"""The records of a DBN file, with its quotes taken as columns."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

import databento_dbn as dbn
import numpy as np

from cleancross.feeds.source import Reading
from cleancross.model.arrow_columns import array_of, looked_up
from cleancross.model.memo import Memo
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.prices import COUNT_LIMIT, DOLLAR, PRICE_LIMIT
from cleancross.model.quote_columns import INVALID, Draft, SymbolTable, VenueTable
from cleancross.model.quotes import UNKNOWN_SIZE, join_quotes
from cleancross.model.records import Batch, Reject
from cleancross.model.times import DAY, EARLIEST, LATEST

# Record types. Sampled quotes hold as of `ts_recv`; their `ts_event` is the last trade's.
_CONSOLIDATED, _BY_VENUE, _SAMPLED = (177, 192, 193, 194), (1, 195, 196), (192, 193, 195, 196)
_SYMBOL_MAPPING, _NOTICES = 22, (21, 23)
_OURS = (*_CONSOLIDATED, *_BY_VENUE, _SYMBOL_MAPPING)
# The quotes share one layout in every version of the format.
_FIELDS = {
    "words": ("u1", 0),
    "rtype": ("u1", 1),
    "publisher": ("<u2", 2),
    "instrument": ("<u4", 4),
    "ts_event": ("<i8", 8),
    "flags": ("u1", 30),
    "ts_recv": ("<i8", 32),
    "bid": ("<i8", 48),
    "ask": ("<i8", 56),
    "bid_size": ("<u4", 64),
    "ask_size": ("<u4", 68),
}
_QUOTE_BYTES, HEADER_BYTES = 80, 16
_VENUES = dict(
    enumerate(
        [
            *("AMEX", "BOX", "CBOE", "EMERALD", "EDGX", "GEMX", "ISE", "MRX", "MIAX", "ARCA", ""),
            *("PEARL", "NOM", "BX", "C2", "PHLX", "BZX", "MEMX"),
        ],
        20,
    )
)
_EPOCH = date(1970, 1, 1)


class Records:
    def __init__(self, reading: Reading, metadata: Any, decoder: Any) -> None:
        self.count = 0
        self._reading, self._decoder = reading, decoder
        self._one_schema = metadata.schema is not None
        self._mapping_bytes = (88 if metadata.version == 1 else 176) + 8 * metadata.ts_out
        self._symbols, self._venues = SymbolTable(), VenueTable()
        self._names: dict[int, list[tuple[int, int, str]]] = {}  # first day, end day, symbol
        for given, intervals in metadata.mappings.items():
            for interval in intervals:
                # A request by instrument id maps the other way.
                number, name = sorted((given, interval["symbol"]), key=lambda s: not s.isdigit())
                first, end = ((interval[key] - _EPOCH).days for key in ("start_date", "end_date"))
                if number.isdigit():
                    self._names.setdefault(int(number), []).append((first, end, name))
        self._series: Memo[Any, int] = Memo(lambda key: self._symbols[self._name(key or 0)])

    def _name(self, key: int) -> str | None:
        day, instrument = divmod(key, 2**32)
        names = reversed(self._names.get(instrument, ()))
        return next((name for first, end, name in names if first <= day < end), None)

    def read(self, data: bytes) -> tuple[Batch, bytes]:
        """The whole records in `data`, and what is left over."""
        batch, at = Batch(), 0
        while at < len(data) and HEADER_BYTES <= (size := data[at] * 4) <= len(data) - at:
            if data[at + 1] in _CONSOLIDATED + _BY_VENUE and size >= _QUOTE_BYTES:
                records = np.frombuffer(data, _layout(size), (len(data) - at) // size, at)
                alike = (records["words"] == data[at]) & (records["rtype"] == data[at + 1])
                records = records if alike.all() else records[: alike.argmin()]
                self._quotes(records, batch)
                at, self.count = at + records.nbytes, self.count + len(records)
            else:
                self._other(data[at : at + size], batch)
                at, self.count = at + size, self.count + 1
        batch.quotes = join_quotes(batch.quotes)
        return batch, data[at:]

    def _other(self, raw: bytes, batch: Batch) -> None:
        """A recording of the live feed gives its symbols among its records."""
        rtype = raw[1]
        try:
            if rtype == _SYMBOL_MAPPING and len(raw) == self._mapping_bytes:
                self._decoder.write(raw)  # it panics on a record that is too short
                (record,) = self._decoder.decode()
                self._names[record.instrument_id] = [(0, LATEST // DAY, record.stype_out_symbol)]
                self._series.clear()
            elif rtype not in _NOTICES and (self._one_schema or rtype in _OURS):
                raise ValueError(f"type {rtype} and {len(raw)} bytes long")
        except (dbn.DBNError, ValueError) as error:
            reason = f"a DBN record that does not belong here ({error})"
            batch.extend(self._reading.rejected(self.count + 1, reason, raw))
        else:
            self._reading.counts["records that are not quotes"] += 1

    def _quotes(self, records: Any, batch: Batch) -> None:
        rtype, received = int(records["rtype"][0]), records["ts_recv"]
        ts = received if rtype in _SAMPLED else records["ts_event"]
        ts = np.where(ts == -1, received, ts)
        keys = np.where(received == -1, ts, received) // DAY * 2**32 + records["instrument"]
        venue, sizes = None, [_sizes(records[name]) for name in ("bid_size", "ask_size")]
        if rtype in _BY_VENUE:
            venue = looked_up(array_of(records["publisher"]), Memo(self._venue), np.int32)
            # A venue's size is not its Priority Customers' size, which OPRA records here lack.
            sizes = [np.where(venue == 0, size, np.int32(UNKNOWN_SIZE)) for size in sizes]
        draft = Draft(
            self._symbols,
            self._venues,
            venue,
            looked_up(array_of(keys), self._series, np.int32),
            np.where((ts >= EARLIEST) & (ts < LATEST), ts, INVALID),
            _prices(records["bid"]),
            _prices(records["ask"]),
            *sizes,
        )

        def reject(rows: list[int]) -> Iterator[None]:
            for row in rows:
                reason = _fault(records[row], self._name(int(keys[row])), int(ts[row]))
                place = self._reading.place(self.count + row + 1)
                batch.rejects.append(Reject(place, reason, records[row : row + 1].tobytes()))
                yield None

        batch.read += len(records)
        batch.quotes += draft.settled(reject)
        gaps = int(np.count_nonzero(records["flags"] & dbn.F_MAYBE_BAD_BOOK))
        self._reading.counts["quotes that Databento flags as following a gap in its feed"] += gaps

    def _venue(self, publisher: int) -> int:
        return self._venues.position(_VENUES.get(publisher, f"OPRA{publisher}"))


def _layout(size: int) -> Any:
    formats, offsets = zip(*_FIELDS.values(), strict=True)
    return np.dtype(
        {"names": list(_FIELDS), "formats": formats, "offsets": offsets, "itemsize": size}
    )


def _prices(billionths: Any) -> Any:
    prices, rest = np.divmod(
        np.where(billionths == dbn.UNDEF_PRICE, 0, billionths), 10**9 // DOLLAR
    )
    return np.where((rest == 0) & (prices >= 0) & (prices < PRICE_LIMIT), prices, INVALID)


def _sizes(sizes: Any) -> Any:
    return np.where(sizes > COUNT_LIMIT, UNKNOWN_SIZE, sizes.astype(np.int64)).astype(np.int32)


def _fault(record: Any, symbol: str | None, ts: int) -> str:
    if symbol is None:
        return (
            f"the file gives no symbol for instrument {record['instrument']} on that day; "
            "request the data by raw or parent symbol"
        )
    prices = {name: int(record[name]) for name in ("bid", "ask")}
    texts = {
        name: None if p == dbn.UNDEF_PRICE else Decimal(p).scaleb(-9) for name, p in prices.items()
    }
    try:
        parse_event({"type": "nbbo", "ts": ts, "series": symbol, **texts})
    except Unreadable as reason:
        return str(reason)
    return "not a valid quote"
