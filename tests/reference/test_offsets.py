import csv
from datetime import date
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cleancross.model.prices import DOLLAR
from cleancross.model.series import osi_symbol, parse_series
from cleancross.reference.positions.offsets import (
    KINDS,
    Offsets,
    Selection,
    StrikeRange,
    ladders_of,
)
from cleancross.reference.positions.writing import write_position_files

JANUARY, FEBRUARY = date(2021, 1, 15), date(2021, 2, 19)
EVERYTHING = Selection()


def option(right, strike, root="SPXW", expiry=JANUARY):
    return osi_symbol(root, expiry, right, round(strike * DOLLAR))


def rows_of(lists, firm, selection=EVERYTHING):
    with TemporaryDirectory() as folder:
        written = write_position_files(Offsets(ladders_of(lists), selection), Path(folder))
        (own,) = (file for file in written if file.firm == firm)
        rows = list(csv.reader(own.path.read_text().splitlines()[1:]))
    assert (own.rows, own.positions) == (len(rows), len({row[0] for row in rows}))
    return rows


def found(lists, firm, selection=EVERYTHING):
    return sorted(
        (
            kind,
            sorted(filter(None, legs[:2])),
            sorted(filter(None, legs[2:])),
            int(own),
            int(size),
            other,
        )
        for _, kind, *legs, own, size, other in rows_of(lists, firm, selection)
    )


def kind_of(legs):
    """By the definitions, for any set of (series, is long)."""
    if len({(s.root, s.expiry) for s, _ in legs}) > 1:
        return None
    if len(legs) == 1:
        return "single"
    if len(legs) == 2:
        (a, a_long), (b, b_long) = legs
        if a_long == b_long:
            return None
        if a.right == b.right:
            return {"C": "call_spread", "P": "put_spread"}[a.right]
        return "combo" if a.strike == b.strike else None
    if len(legs) == 4 and len({s.strike for s, _ in legs}) == 2:
        pairs = sorted(filter(None, map(kind_of, combinations(legs, 2))))
        return "box" if pairs == ["call_spread", "combo", "combo", "put_spread"] else None
    return None


def brute_force(lists, firm, selection):
    own, rows = {s: q for s, q in lists[firm].items() if q}, []
    for legs in (c for count in (1, 2, 3, 4) for c in combinations(sorted(own), count)):
        kind = kind_of([(parse_series(s), own[s] > 0) for s in legs])
        ranges = [selection.strikes] + [selection.single_strikes] * (kind == "single")
        strikes = [parse_series(s).strike for s in legs]
        if kind not in selection.kinds or any(
            not r[0] <= k <= r[1] for r in ranges for k in strikes
        ):
            continue
        quantity = min(abs(own[s]) for s in legs)
        long, short = [s for s in legs if own[s] > 0], [s for s in legs if own[s] < 0]
        for other, theirs in lists.items():
            if all(own[s] * theirs.get(s, 0) < 0 for s in legs):
                size = min(quantity, *(abs(theirs[s]) for s in legs))
                rows.append((kind, long, short, quantity, size, other))
    return sorted(rows)


SERIES = [
    *(option(right, strike) for right in "CP" for strike in (3700, 3702.5, 3750, 3800)),
    *(option(right, 3700, root="SPX") for right in "CP"),
    *(option(right, 3750, expiry=FEBRUARY) for right in "CP"),
]
one_list = st.fixed_dictionaries({series: st.integers(-4, 4) for series in SERIES})
ranges = st.sampled_from(
    [StrikeRange(), StrikeRange(3700 * DOLLAR, 3750 * DOLLAR), StrikeRange(3701 * DOLLAR)]
)
selections = st.builds(Selection, st.just(KINDS) | st.sets(st.sampled_from(KINDS)), ranges, ranges)


@settings(derandomize=True, max_examples=120, deadline=None)
@given(st.lists(one_list, min_size=1, max_size=3), one_list, selections)
def test_agrees_with_brute_force(held, noise, selection):
    lists = dict(zip("ABC", held, strict=False))
    # Mostly the reverse of A's, so that boxes are common.
    lists["D"] = {s: -q * abs(noise[s]) if noise[s] != 4 else q for s, q in lists["A"].items()}
    for firm in lists:
        assert found(lists, firm, selection) == brute_force(lists, firm, selection)


C1, P1, C2, P2 = (option(right, strike) for strike in (3700, 3752.5) for right in "CP")
BOX = {"A": {C1: 100, P1: -80, C2: -70, P2: 90}, "B": {C1: -500, P1: 60, C2: 500, P2: -500}}


def test_a_box_holds_every_kind():
    assert [row[:-1] for row in rows_of(BOX, "A")] == [
        ["SPXW-210115-C-3700", "single", C1, "", "", "", "100", "100"],
        ["SPXW-210115-C-3752.5", "single", "", "", C2, "", "70", "70"],
        ["SPXW-210115-P-3700", "single", "", "", "", P1, "80", "60"],
        ["SPXW-210115-P-3752.5", "single", "", P2, "", "", "90", "90"],
        ["SPXW-210115-CO-3700", "combo", C1, "", "", P1, "80", "60"],
        ["SPXW-210115-CO-3752.5", "combo", "", P2, C2, "", "70", "70"],
        ["SPXW-210115-CS-3700-3752.5", "call_spread", C1, "", C2, "", "70", "70"],
        ["SPXW-210115-PS-3700-3752.5", "put_spread", "", P2, "", P1, "80", "60"],
        ["SPXW-210115-BX-3700-3752.5", "box", C1, P2, C2, P1, "70", "60"],
    ]


def test_a_ladder_too_large_for_one_block_loses_and_repeats_nothing():
    held = {option("C", strike): (-1) ** strike for strike in range(3000, 3600)}
    rows = rows_of({"A": held, "B": {series: -size for series, size in held.items()}}, "A")
    assert len({row[0] for row in rows}) == len(rows) == 600 + 300 * 300


def test_empty_lists_give_empty_files():
    assert rows_of({"A": {}, "B": {}}, "A") == []


@pytest.mark.parametrize("others", [{}, {"0": {option("C", 3000): 5}, "Z": {C1: -1}}])
def test_a_pid_is_the_same_for_both_sides_whoever_else_takes_part(others):
    def pids(lists, firm):
        return {frozenset(row[2:6]): row[0] for row in rows_of(lists, firm)}

    assert pids(BOX | others, "B") == pids(BOX, "A")
    assert len(set(pids(BOX, "A").values())) == 9


def test_legs_held_by_different_firms_do_not_offset_a_spread():
    lists = {"A": {C1: 10, C2: -10}, "B": {C1: -10}, "C": {C2: 10}}
    assert {row[0] for row in found(lists, "A")} == {"single"}


def test_a_firm_learns_nothing_of_what_does_not_offset_it():
    more = {
        "A": BOX["A"],
        "B": BOX["B"] | {C1: -9_999, option("C", 3725): 40},
        "C": {C1: 300, option("C", 3725): -40},
    }
    assert found(more, "A") == found(BOX, "A")
