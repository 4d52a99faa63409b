"""Order events in columns: the form they keep from the wire to the engine and the store.

Five fields vary from event to event, and each has a column. The rest, an event's terms, repeat.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cleancross.model.coded import Coded
from cleancross.model.memo import Memo
from cleancross.model.orders import Order, pack, unpack_order
from cleancross.model.quotes import Int32s, Int64s
from cleancross.model.series import class_of_root

# A size of one, so that terms rest unless their status says otherwise.
_BLANKS: dict[str, Any] = {"order_id": "", "ts": 0, "price": 0, "quantity": 1, "series": None}
TERMS = tuple(name for name in Order.__struct_fields__ if name not in _BLANKS)
terms_of = attrgetter(*TERMS)


def packed_terms(values: Sequence[Any]) -> bytes:
    """`values` are those of `TERMS`. Bytes are small, and quick to compare."""
    return pack(Order(**_BLANKS, **dict(zip(TERMS, values, strict=True))))


_PACKED: Memo[tuple[Any, ...], bytes] = Memo(packed_terms, 10_000)
_UNPACKED: Memo[bytes, Order] = Memo(unpack_order, 10_000)


def order_of(order_id: str, ts: int, price: int, quantity: int, series: str, terms: bytes) -> Order:
    """From one row."""
    blank = _UNPACKED[terms]
    symbol = None if blank.legs else series
    return replace(blank, order_id=order_id, ts=ts, price=price, quantity=quantity, series=symbol)


@dataclass(frozen=True, eq=False)
class Orders:
    """Valid order events, simple or complex."""

    ids: list[str]
    ts: Int64s
    price: Int64s
    quantity: Int32s
    series: Coded[str]  # of a complex order, its first leg's
    packed_terms: Coded[bytes]

    @classmethod
    def of(cls, events: Sequence[Order]) -> Self:
        return cls(
            [event.order_id for event in events],
            np.array([event.ts for event in events], np.int64),
            np.array([event.price for event in events], np.int64),
            np.array([event.quantity for event in events], np.int32),
            Coded.of([event.series or event.all_series[0] for event in events]),
            Coded.of(list(map(_PACKED.__getitem__, map(terms_of, events)))),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            list(chain.from_iterable(part.ids for part in parts)),
            np.concatenate([part.ts for part in parts]),
            np.concatenate([part.price for part in parts]),
            np.concatenate([part.quantity for part in parts]),
            Coded.joined(part.series for part in parts),
            Coded.joined(part.packed_terms for part in parts),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, row: int) -> Order:
        numbers = self.ts.item(row), self.price.item(row), self.quantity.item(row)
        return order_of(self.ids[row], *numbers, self.series[row], self.packed_terms[row])

    def __iter__(self) -> Iterator[Order]:
        columns = self.ts, self.price, self.quantity, self.series, self.packed_terms
        return map(order_of, self.ids, *(column.tolist() for column in columns))

    def take(self, rows: NDArray[np.integer[Any]]) -> Self:
        return type(self)(
            list(map(self.ids.__getitem__, rows.tolist())),
            self.ts[rows],
            self.price[rows],
            self.quantity[rows],
            self.series.take(rows),
            self.packed_terms.take(rows),
        )

    @cached_property
    def terms(self) -> Coded[Order]:
        """Each as an order whose other fields are blank."""
        packed = self.packed_terms
        return Coded(packed.codes, list(map(_UNPACKED.__getitem__, packed.values)))

    @cached_property
    def roots(self) -> Coded[str]:
        """Padded, as in a symbol."""
        return self.series.map(itemgetter(slice(6)))

    @cached_property
    def classes(self) -> Coded[str]:
        return self.roots.map(class_of_root)

    @cached_property
    def venues(self) -> Coded[str]:
        return self.terms.map(attrgetter("venue"))

    @cached_property
    def books(self) -> Coded[tuple[str, str]]:
        """The class and the venue, within which an id names one order."""
        return self.classes.paired(self.venues)
