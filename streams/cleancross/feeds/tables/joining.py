"""The rows of one cross, complex order or position list, to the fields of that event."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import gcd
from typing import Any

from cleancross.model.fields import OPPOSITE
from cleancross.model.parsing import Unreadable
from cleancross.model.prices import format_price, parse_count, parse_price
from cleancross.model.series import series_symbol
from cleancross.model.times import SECOND

Fields = dict[str, Any]
_Leg = tuple[str, str, int]  # series, the origin's side, price

_OF_A_CROSS = ("cross_id", "kind", "venue", "channel", "link_id", "status", "revision")
_ANY_CASE = ("firm", "submitted_by", "venue")
_OF_A_LEG = {"series", "side", "ratio", "leg", "root", "expiry", "right", "strike"}


def _shared(rows: Sequence[Fields], names: Iterable[str]) -> Fields:
    """What the rows have in common. It is enough for one of them to give a value."""
    shared: Fields = {}
    for name in names:
        for value in (row[name] for row in rows if name in row):
            first: Any = shared.setdefault(name, value)
            if first != value and not (name in _ANY_CASE and first.upper() == value.upper()):
                raise Unreadable(f"{name}: its rows disagree ({shared[name]} and {value})")
    return shared


def _get(row: Fields, name: str, parse: Any = str) -> Any:
    if name not in row:
        raise Unreadable(f"{name}: missing")
    try:
        return parse(row[name])
    except ValueError as error:
        raise Unreadable(f"{name}: {error}") from None


def without_repeats(rows: list[Fields]) -> tuple[list[Fields], int]:
    """One copy of the rows, and how many times over they were all given."""
    counts = Counter(map(repr, rows))
    copies = gcd(*counts.values())
    by_text = {repr(row): row for row in rows}
    return [by_text[text] for text, n in counts.items() for _ in range(n // copies)], copies


def position_list(rows: list[Fields]) -> Fields:
    positions = []
    for row in rows:
        if row.keys() & {"series", "quantity"}:  # a row with neither is an empty list
            held = _signed_quantity(row)
            positions.append({"series": _get(row, "series", series_symbol), "quantity": held})
    return _shared(rows, ("type", "ts", "firm", "submitted_by")) | {"positions": positions}


def _signed_quantity(row: Fields) -> int:
    if "quantity" not in row and row.keys() & {"long_quantity", "short_quantity"}:
        sizes = {"long_quantity": 0, "short_quantity": 0} | row
        long, short = (_get(sizes, f"{way}_quantity", parse_count) for way in ("long", "short"))
        return int(long - abs(short))
    quantity: int = _get(row, "quantity", parse_count)
    sides = {row[name] for name in ("side", "sign") if name in row}
    if len(sides) > 1:
        raise Unreadable("side: the columns disagree: the sign is the other way")
    if "buy" in sides and quantity < 0:
        raise Unreadable(f"quantity: the columns disagree: {quantity} is short, the side is long")
    return -abs(quantity) if "sell" in sides else quantity


def order(rows: list[Fields]) -> Fields:
    if len(rows) == 1 and rows[0].get("leg", "1") == "1" and rows[0].get("ratio", "1") == "1":
        return rows[0]
    legs = [
        {name: row[name] for name in ("series", "side", "ratio") if name in row} for row in rows
    ]
    return _shared(rows, sorted({name for row in rows for name in row} - _OF_A_LEG)) | {
        "legs": legs
    }


def cross(rows: list[Fields]) -> Fields:
    times = [_get(row, "ts", int) for row in rows]
    if max(times) - min(times) > SECOND:
        raise Unreadable("ts: its rows are over a second apart; a correction needs a new revision")
    parties: dict[tuple[Any, ...], dict[_Leg, list[Fields]]] = {}
    spellings: dict[str, str] = {}  # a firm keeps the letter case of its first row
    for row in rows:
        role, side = _get(row, "role"), _get(row, "side")
        side = side if role == "origin" else OPPOSITE[side]
        leg = _get(row, "series", series_symbol), side, _get(row, "price", parse_price)
        firm = spellings.setdefault(_get(row, "firm").upper(), row["firm"])
        who = role, firm, _get(row, "capacity"), row.get("account")
        parties.setdefault(who, {}).setdefault(leg, []).append(row)
    origins = [who for who in parties if who[0] == "origin"]
    if len(origins) != 1 or len(parties) == 1:
        found = f"{len(origins)} and {len(parties) - len(origins)}"
        raise Unreadable(f"a cross has one origin and one contra or more; its rows give {found}")
    ratios, in_units = _ratios(parties[origins[0]])
    origin, *contras = (
        party
        for who in sorted(parties, key=lambda who: who[0] != "origin")
        for party in _parties(who, parties[who], ratios, in_units)
    )
    legs = [
        {"series": series, "side": side, "price": format_price(price), "ratio": ratio}
        for (series, side, price), ratio in ratios.items()
    ]
    joined = {"type": "cross", "ts": min(times), "legs": legs, "origin": origin, "contras": contras}
    return _shared(rows, _OF_A_CROSS) | joined


def _quantity(row: Fields) -> int:
    quantity: int = _get(row, "quantity", parse_count)
    if quantity == 0 or (quantity < 0 and row["side"] == "buy"):
        raise Unreadable(f"quantity: {quantity} cannot be a {row['side']}")
    return abs(quantity)


def _ratios(origin: dict[_Leg, list[Fields]]) -> tuple[dict[_Leg, int], bool]:
    """Each leg's ratio, and whether quantities count whole strategies instead of contracts."""
    totals = {leg: sum(map(_quantity, rows)) for leg, rows in origin.items()}
    if not any("ratio" in rows[0] for rows in origin.values()):
        return {leg: total // gcd(*totals.values()) for leg, total in totals.items()}, False
    ratios = {
        leg: _get({"ratio": 1} | rows[0], "ratio", parse_count) for leg, rows in origin.items()
    }
    if min(ratios.values()) < 1:
        raise Unreadable("ratio: must be 1 or more")
    return ratios, len(set(totals.values())) == 1


def _parties(
    who: tuple[Any, ...], legs: dict[_Leg, list[Fields]], ratios: dict[_Leg, int], in_units: bool
) -> list[Fields]:
    """A contra with several rows on every leg is that many contras. Otherwise rows add up."""
    role, firm, capacity, account = who
    if legs.keys() != ratios.keys():
        raise Unreadable(
            f"{firm} does not take the other side of each of the origin's legs at the same price; "
            "side is what the row's own party does"
        )
    shares = [[legs[leg] for leg in ratios]]
    if role == "contra" and len({len(rows) for rows in legs.values()}) == 1:
        by_size = (sorted(legs[leg], key=_quantity) for leg in ratios)
        shares = [[[row] for row in rows] for rows in zip(*by_size, strict=True)]
    parties = []
    for share in shares:
        sizes = {
            divmod(sum(map(_quantity, rows)), 1 if in_units else ratio)
            for rows, ratio in zip(share, ratios.values(), strict=True)
        }
        quantity, left = sizes.pop()
        if sizes or left:
            ratio_text = ":".join(map(str, ratios.values()))
            raise Unreadable(f"quantity: {firm}'s legs are not in the ratio {ratio_text}")
        effects = [_shared(rows, ["effect"]).get("effect") for rows in share]
        if any(effects) and not all(effects):
            raise Unreadable(f"effect: {firm} has one on some legs only")
        party = {"firm": firm, "capacity": capacity, "quantity": quantity, "account": account}
        parties.append(party | {"effects": effects if all(effects) else None})
    return parties
