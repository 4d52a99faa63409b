"""IBKR Flex reports, in CSV or XML. Their futures executions are read, and the rest is counted.

A Flex report shows one account's fills. It has no cross id, contra or capacity, so its option
fills cannot be judged.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple
from xml.parsers import expat

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, Reading
from cleancross.feeds.tables.events import EventReader
from cleancross.feeds.tables.layouts import Layout, layout_of
from cleancross.feeds.tables.reader import HEADER_ROWS, SAMPLE_ROWS, Header, Row
from cleancross.feeds.tables.values import is_osi_symbol, squeezed, text_of
from cleancross.feeds.tables.vendors import FLEX, Columns, Unclear, is_flex_header
from cleancross.model.events import Futures
from cleancross.model.records import Batch, Record

Rows = Callable[[Reading], Iterable[Row]]

_FRAMING = {"BOF", "BOA", "BOS", "EOS", "EOA", "EOF", "MSG"}
_CANCELLED = re.compile(r" *\(Ca\.?\)", re.IGNORECASE)
_XML = re.compile(rb"\s*(<\?xml.*?\?>)?\s*(<!--.*?-->\s*)*<FlexQueryResponse", re.DOTALL)
_NO_FUTURES = (
    "this IBKR Flex report has no futures executions, which are all that is read from one. Its "
    "option fills name no cross, contra or capacity: put crosses in a blotter like "
    "templates/crosses.csv"
)


class _Execution(NamedTuple):
    record: Record
    trade: Futures
    cancels: bool


def recognise(start: Sequence[Row], settings: FileSettings, rows: Rows, form: str) -> Format | None:
    """None unless these are the first rows of a report, and no mapping makes other events of it."""
    for index, row in enumerate(start[:HEADER_ROWS]):
        if is_flex_header(Columns(row.cells, ())):
            layout = None
            with suppress(Unclear):
                layout = layout_of(row.cells, [r.cells for r in start[index + 1 :]], settings)
            if layout and layout.vendor != FLEX:
                return None
            return Format(f"{FLEX} in {form}", partial(_read, rows), layout=layout)
    return None


def recognise_xml(lines: list[bytes]) -> Format | None:
    is_flex = _XML.match(b"\n".join(lines[:10])[:10_000])
    return Format(f"{FLEX} in XML", partial(_read, _xml_rows)) if is_flex else None


def _xml_rows(reading: Reading) -> Iterator[Row]:
    """Each trade as a row, under a header of its attributes' names."""
    parser, rows = expat.ParserCreate(), list[Row]()
    headings: list[str] = []

    def element(name: str, attributes: dict[str, str]) -> None:
        if name in ("Trade", "TradeConfirm"):
            # Marks it as a Flex header, whichever attributes the query chose.
            attributes.setdefault("levelOfDetail", "EXECUTION")
            line = parser.CurrentLineNumber
            if list(attributes) != headings:
                headings[:] = attributes
                rows.append(Row(line, list(attributes), b""))
            raw = " ".join(f'{key}="{value}"' for key, value in attributes.items())
            rows.append(Row(line, list(attributes.values()), f"<{name} {raw} />".encode()))

    parser.StartElementHandler = element
    with reading.open() as stream:
        try:
            while data := stream.read(2**20):
                parser.Parse(data)
                yield from rows
                rows.clear()
            parser.Parse(b"", True)
        except (expat.ExpatError, ValueError, LookupError) as error:
            yield from rows
            cause = f"the XML is truncated or corrupt ({error}); nothing from this line on was read"
            raise Unusable(cause, parser.CurrentLineNumber) from None


def _read(rows: Rows, reading: Reading) -> Iterator[Batch]:
    report = _Report(reading)
    try:
        for _, section in groupby(rows(reading), report.section_of):
            report.read(*section)
    except Unusable:
        yield report.finished()
        raise
    batch = report.finished()
    yield batch if batch.read else reading.rejected(1, _NO_FUTURES, b"")


class _Report:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._batch = reading, Batch()
        self._sections = 0
        self._executions: defaultdict[str, list[_Execution]] = defaultdict(list)

    def section_of(self, row: Row) -> int:
        cells = Columns(row.cells, ())
        is_header = is_flex_header(cells) or cells.has("Symbol Quantity")
        self._sections += is_header or cells.names[:1] == ["header"]
        return self._sections

    def read(self, header: Row, *below: Row) -> None:
        counts = self._reading.counts
        rows = [
            row
            for row in below
            if any(map(text_of, row.cells)) and text_of(row.cells[0]) not in _FRAMING
        ]
        sample = [row.cells for row in rows[:SAMPLE_ROWS]]
        table, layout = Columns(header.cells, sample), None
        try:
            layout = layout_of(header.cells, sample, self._reading.settings)
        except Unclear as problem:
            if rows and table.first_of("TradePrice Buy/Sell") and table.has("Quantity"):
                reason = f"{problem}; add that field to the Flex query"
                self._batch.extend(self._reading.rejected(header.line, reason, header.raw))
                return
        if layout is None or layout.vendor != FLEX:
            counts["rows of sections that hold no trades"] += len(rows)
            return
        looked_at = "AssetClass assetCategory LevelOfDetail TransactionType OrigTradeID"
        roles = {f"_{name}": at for name in looked_at.split() for at in table.indexes(name)}
        listed = replace(layout, columns=layout.columns | roles)
        reader = EventReader(Header(listed, sample), self._reading)
        for row in rows:
            if len(row.cells) != len(header.cells) and not row.problem:
                cause = f"the row has {len(row.cells)} cells and the header has {len(header.cells)}"
                row = row._replace(problem=cause)
            if row.problem:
                reader.read(row, self._batch)
            else:
                self._read_row(row, reader, listed)

    def _read_row(self, row: Row, reader: EventReader, layout: Layout) -> None:
        texts = {name: text_of(row.cells[at]) for name, at in layout.columns.items()}
        asset = squeezed(texts.get("_AssetClass") or texts.get("_assetCategory") or "FUT").upper()
        if is_osi_symbol(texts.get("symbol", "")):
            asset = "OPT"
        if (texts.get("_LevelOfDetail") or "EXECUTION").upper() != "EXECUTION":
            self._reading.counts["orders, lots and summaries, which repeat the executions"] += 1
            return
        if asset not in ("FUT", "FUTURES"):
            self._reading.counts[f"executions in {asset[:20]}, which are not futures"] += 1
            return
        cells, columns = list(row.cells), layout.columns
        side = texts.get("side", "")
        cancels = (
            bool(_CANCELLED.search(side)) or "cancel" in texts.get("_TransactionType", "").lower()
        )
        if cancels:
            # A cancellation repeats the trade with its quantity negated.
            if side:
                cells[columns["side"]] = _CANCELLED.sub("", side)
            size = texts["quantity"]
            cells[columns["quantity"]] = size[1:] if size.startswith("-") else f"-{size}"
            cells[columns["trade_id"]] = texts.get("_OrigTradeID") or texts["trade_id"]
        one = Batch()
        reader.read(row._replace(cells=cells), one)
        for record in one.records:
            assert record.event.type == "futures"
            self._executions[record.event.trade_id].append(
                _Execution(record, record.event, cancels)
            )
        self._batch.extend(Batch(rejects=one.rejects, read=len(one.rejects)))

    def finished(self) -> Batch:
        """A cancelled trade is revision 1, and one booked again under its id is revision 2."""
        for executions in self._executions.values():
            cancels = [one for one in executions if one.cancels]
            booked = [one for one in executions if not one.cancels]
            for number, cancel in enumerate(cancels):
                terms = cancel.trade.price, cancel.trade.quantity
                same = [one for one in booked if (one.trade.price, one.trade.quantity) == terms]
                for original in same[:1]:
                    booked.remove(original)
                    self._add(original, revision=2 * number)
                trade = same[0].trade if same else cancel.trade
                self._add(cancel._replace(trade=trade), revision=2 * number + 1, status="busted")
            for execution in booked:
                self._add(execution, revision=2 * len(cancels))
        return self._batch

    def _add(self, execution: _Execution, **changes: object) -> None:
        record, trade = execution.record, execution.trade.model_copy(update=changes)
        self._batch.extend(Batch([Record.of(trade, record.place, record.raw)], read=1))
