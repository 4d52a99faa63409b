"""Databento's DBN files. Their library decodes the metadata; quotes are taken as columns."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

import databento_dbn as dbn
import numpy as np

from cleancross.feeds.blobs import Blob, Stream, Unusable
from cleancross.feeds.source import Format, Reading, ignored
from cleancross.feeds.tables.values import fixed_point_prices, is_osi_symbol
from cleancross.feeds.tables.vendors import (
    AT_INTERVALS,
    AT_TRADES,
    BILLIONTHS,
    BY_VENUE,
    CONSOLIDATED,
)
from cleancross.feeds.unchanged_samples import with_unchanged_samples
from cleancross.feeds.venues import OPRA_PUBLISHERS
from cleancross.model.arrow_columns import array_of, looked_up
from cleancross.model.memo import Memo
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.prices import COUNT_LIMIT
from cleancross.model.quote_columns import INVALID, Draft, SymbolTable, VenueTable
from cleancross.model.quotes import UNKNOWN_SIZE, join_quotes
from cleancross.model.records import Batch, Reject
from cleancross.model.times import DAY, EARLIEST, LATEST

MAX_METADATA_BYTES = 2**30
_READ_BYTES = 4 * 2**20
_SCHEMAS = ("cmbp-1", "cbbo-1s", "cbbo-1m", "tcbbo", "mbp-1", "tbbo", "bbo-1s", "bbo-1m")
_SYMBOL_MAPPING, _NOTICES = 22, (21, 23)
_OURS = (*CONSOLIDATED, *BY_VENUE, _SYMBOL_MAPPING)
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
_QUOTE_BYTES, _HEADER_BYTES = 80, 16
_EPOCH = date(1970, 1, 1)


def recognise(blob: Blob) -> Format:
    with blob.open() as stream:
        metadata, _ = _metadata(stream)
    what = f"Databento {metadata.dataset} {metadata.schema or 'records'}"
    if str(metadata.schema) == "trades":
        return ignored(f"{what}, which name no firms, so they cannot back a cross")
    if metadata.schema is not None and str(metadata.schema) not in _SCHEMAS:
        return ignored(f"{what}, which is not a schema of best bids and offers")
    if not metadata.dataset.startswith("OPRA") and not any(map(is_osi_symbol, metadata.mappings)):
        return ignored(f"{what}, whose symbols are not option series")
    if "bbo-" in str(metadata.schema):
        return Format(f"{what} quotes", lambda r: with_unchanged_samples(_read(r), r))
    return Format(f"{what} quotes", _read)


def _metadata(stream: Stream) -> tuple[Any, Any]:
    start = stream.read(8)
    size = int.from_bytes(start[4:], "little")
    if size > MAX_METADATA_BYTES:
        raise Unusable("its DBN metadata is over the limit of 1 GB, or corrupt")
    decoder = dbn.DBNDecoder(
        upgrade_policy=dbn.VersionUpgradePolicy(dbn.VersionUpgradePolicy.AS_IS)
    )
    try:
        decoder.write(start + stream.read(size))
        return decoder.decode()[0], decoder
    except (dbn.DBNError, IndexError, ValueError) as error:
        cause = "is truncated" if isinstance(error, IndexError) else f"cannot be decoded ({error})"
        raise Unusable(f"its DBN metadata {cause}") from None


def _read(reading: Reading) -> Iterator[Batch]:
    with reading.open() as stream:
        reader = _Records(reading, *_metadata(stream))
        rest = b""
        try:
            while piece := stream.read(_READ_BYTES):
                batch, rest = reader.read(rest + piece)
                yield batch
                if rest and rest[0] * 4 < _HEADER_BYTES:
                    raise Unusable("a DBN record has an impossible length")
            if rest:
                raise Unusable("the DBN file is truncated")
        except Unusable as damage:
            reason = f"{damage}; nothing from this record on could be read"
            raise Unusable(reason, reader.count + 1, rest[:1024]) from None


class _Records:
    def __init__(self, reading: Reading, metadata: Any, decoder: Any) -> None:
        self.count = 0
        self._reading, self._decoder = reading, decoder
        self._one_schema = metadata.schema is not None
        self._at_trades = str(metadata.schema) in ("tbbo", "tcbbo")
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
        while at < len(data) and _HEADER_BYTES <= (size := data[at] * 4) <= len(data) - at:
            if data[at + 1] in CONSOLIDATED + BY_VENUE and size >= _QUOTE_BYTES:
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
        ts = received if rtype in AT_INTERVALS else records["ts_event"]
        ts = np.where(ts == -1, received, ts)
        keys = np.where(received == -1, ts, received) // DAY * 2**32 + records["instrument"]
        venue, sizes = None, [_sizes(records[name]) for name in ("bid_size", "ask_size")]
        if rtype in BY_VENUE:
            venue = looked_up(array_of(records["publisher"]), Memo(self._venue), np.int32)
            # A venue's size is not its Priority Customers' size, which OPRA records here lack.
            sizes = [np.where(venue == 0, size, np.int32(UNKNOWN_SIZE)) for size in sizes]
        draft = Draft(
            self._symbols,
            self._venues,
            venue,
            looked_up(array_of(keys), self._series, np.int32),
            np.where((ts >= EARLIEST) & (ts < LATEST), ts, INVALID),
            fixed_point_prices(records["bid"], BILLIONTHS),
            fixed_point_prices(records["ask"], BILLIONTHS),
            *sizes,
        )

        if rtype in (*AT_INTERVALS, AT_TRADES) or self._at_trades:
            draft.sampled = np.ones(len(records), np.int8)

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
        return self._venues.position(OPRA_PUBLISHERS.get(publisher, f"OPRA{publisher}"))


def _layout(size: int) -> Any:
    formats, offsets = zip(*_FIELDS.values(), strict=True)
    return np.dtype(
        {"names": list(_FIELDS), "formats": formats, "offsets": offsets, "itemsize": size}
    )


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
