"""JSON quotes to columns without an object for each.

A producer writes its fields in one order, so the text between two commas is one member, such as
`"bid": "50.00"`, and members repeat. Each distinct member is decoded once, by the models' own
parsers. A message is taken only if every one of its members is what was expected in that place.
"""

import re
from collections.abc import Callable, Sequence
from datetime import tzinfo
from functools import partial
from typing import Any

import numpy as np

from cleancross.model.arrow_columns import cut_out
from cleancross.model.arrow_values import strict_times
from cleancross.model.parsing import Unreadable, decode_json
from cleancross.model.quote_columns import INVALID, PRICES, SIZE_COLUMNS, SIZES, Draft, flag_code
from cleancross.model.quotes import UNKNOWN_SIZE, Int64s
from cleancross.model.tokens import PADDING, TokenCache, nanoseconds_at

_LONGEST = 2_000  # bytes in a message
_FEWEST = 40  # messages of one shape
_SHAPES = 4  # tried among messages with the same number of members
_TIME_START = re.compile(rb' ?"ts": ?"?')
_REQUIRED = {"type", "ts", "series", "bid", "ask"}


def _member(name: str, parse: Callable[[Any], int], token: bytes) -> int:
    try:
        ((key, value),) = decode_json(b"{%s}" % token).items()
    except ValueError:
        return INVALID
    if key != name or isinstance(value, list | dict):
        return INVALID
    # A dict of prices or sizes would take a boolean for 0 or 1.
    return INVALID if isinstance(value, bool) and name != "sampled" else parse(value)


class JsonColumns:
    """Its caches hold positions in one table of symbols and one of venues, so it ends with them."""

    def __init__(self, draft: Draft, zone: tzinfo | None) -> None:
        self._zone = zone
        self._parsers: dict[str, Callable[[Any], int]] = {
            "type": lambda kind: {"nbbo": 0, "book": 1}.get(kind, INVALID),
            "series": draft.symbols.__getitem__,
            "sampled": flag_code,
            "venue": draft.venues.__getitem__,
            **dict.fromkeys(("bid", "ask"), PRICES.__getitem__),
            **{name: SIZES.__getitem__ for names in SIZE_COLUMNS.values() for name in names},
        }
        self._caches: dict[str, TokenCache] = {}
        self._time_starts = TokenCache(
            lambda text: int(text.count(b'"') == 3) if _TIME_START.fullmatch(text) else INVALID, 8
        )

    def fill(self, draft: Draft, raws: Sequence[bytes]) -> None:
        """Set the rows of `draft` whose messages are surely quotes."""
        data = b",".join([b"", *raws, PADDING])
        if b'"bid"' not in data:
            return
        text = np.frombuffer(data, np.uint8)
        lengths = np.fromiter(map(len, raws), np.int64, len(raws))
        ends = np.cumsum(lengths + 1)
        starts = ends - lengths
        commas = np.flatnonzero(text == ord(","))
        edges = commas.searchsorted(np.append(0, ends))
        # Some producers end a message with a line feed.
        ends -= (text[ends - 1] == ord("\n")) & (lengths > 0)
        whole = (text[starts] == ord("{")) & (text[ends - 1] == ord("}")) & (lengths <= _LONGEST)
        members = np.diff(edges) * whole
        for count in np.flatnonzero(np.bincount(members) >= _FEWEST).tolist():
            rows = np.flatnonzero(members == count)
            for _ in range(_SHAPES if count >= len(_REQUIRED) else 0):
                shape = next(filter(None, (_shape(raws[row], count) for row in rows[:20])), None)
                if len(rows) < _FEWEST or shape is None:
                    break
                first = edges[rows]
                inner = [commas.take(first + index) for index in range(1, count)]
                bounds = [starts[rows], *inner, ends[rows] - 1]
                rows = self._fill(draft, data, rows, bounds, *shape)

    def _fill(
        self,
        draft: Draft,
        data: bytes,
        rows: Int64s,
        bounds: list[Int64s],
        kind: str,
        names: list[str],
        time_start: int,
    ) -> Int64s:
        """Returns the rows whose members are not these `names`, or not all valid."""
        columns = {}
        for name, before, end in zip(names, bounds, bounds[1:], strict=False):
            if name == "ts":
                columns[name] = self._times(data, before + 1, end, time_start)
            else:
                columns[name] = self._cache(name).values(data, before + 1, end)
        fits = columns["type"] == (kind == "book")
        for values in columns.values():
            fits &= values != INVALID
        taken = slice(None) if fits.all() else fits
        into = slice(None) if len(rows) == len(draft.ts) and fits.all() else rows[taken]
        for name in ("series", "ts", "bid", "ask"):
            getattr(draft, name)[into] = columns[name][taken]
        for sizes, name in zip((draft.bid_size, draft.ask_size), SIZE_COLUMNS[kind], strict=True):
            sizes[into] = columns[name][taken] if name in columns else UNKNOWN_SIZE
        if "sampled" in columns:
            if draft.sampled is None:
                draft.sampled = np.zeros(len(draft.ts), np.int8)
            draft.sampled[into] = columns["sampled"][taken]
        if kind == "book":
            draft.venue = np.zeros(len(draft.ts), np.int32) if draft.venue is None else draft.venue
            draft.venue[into] = columns["venue"][taken]
        return rows.compress(~fits)

    def _cache(self, name: str) -> TokenCache:
        if name not in self._caches:
            if len(self._caches) > 40:
                self._caches.clear()
            parse = partial(_member, name, self._parsers.get(name, lambda _: 0))
            self._caches[name] = TokenCache(parse, 18 if name in ("series", "bid", "ask") else 15)
        return self._caches[name]

    def _times(self, data: bytes, starts: Int64s, ends: Int64s, key_length: int) -> Int64s:
        text = np.frombuffer(data, np.uint8)
        firsts = np.minimum(starts + key_length, ends)
        quoted = self._time_starts.values(data, starts, firsts)
        closed = (quoted == 1) & (text[ends - 1] == ord('"')) & (ends > firsts)
        # Without its quotation marks, only an integer is JSON.
        shaped = closed | ((quoted == 0) & (text[firsts + 4] != ord("-")))
        if (ends - closed - firsts == 19).all() and text[firsts[0] + 4] != ord("-"):
            ts = nanoseconds_at(data, firsts)
        else:
            ts = strict_times(cut_out(text, firsts, ends - closed), self._zone)
        return np.where(shaped, ts, INVALID)


def _shape(raw: bytes, members: int) -> tuple[str, list[str], int] | None:
    """A quote's type, its fields in order, and the length of what leads up to its time."""
    try:
        fields = decode_json(raw) if b'"bid"' in raw else {}
    except Unreadable:
        return None
    kind = fields.get("type")
    if kind not in ("nbbo", "book") or len(fields) != members or not fields.keys() >= _REQUIRED:
        return None
    time_start = _TIME_START.match(raw[1:].split(b",")[list(fields).index("ts")])
    if time_start is None or (kind == "book" and "venue" not in fields):
        return None
    return kind, list(fields), time_start.end()
