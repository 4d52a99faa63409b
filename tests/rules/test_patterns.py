import pytest

from tests.rules.builders import HIGH_CALL, HIGH_PUT, after, finding, leg, outcome
from tests.support.events import CALL, PUT, cross, party

SWAPPED = {"origin": party("BRVO"), "contras": [party("ALFA")]}
SOLD = [leg(PUT, "buy", "1"), leg(CALL, "sell", "1")]


@pytest.mark.parametrize(
    ("account", "contras", "expected"),
    [
        ("A", [("BRVO", "B"), ("ALFA", "A")], "fail"),
        ("A", [("ALFA", "B")], "pass"),
        ("A", [("BRVO", "A")], "pass"),
        ("A", [("BRVO", "B"), ("ALFA", None)], "undetermined"),
        ("A", [("ALFA", None)], "absent"),
        (None, [("ALFA", None)], "absent"),
    ],
)
def test_same_owner(account, contras, expected):
    others = [party(firm, account=theirs) for firm, theirs in contras]
    crossed = cross(origin=party("ALFA", account=account), contras=others)
    assert outcome("same_owner", [crossed]) == expected


@pytest.mark.parametrize(
    ("earlier", "expected"),
    [
        (cross(-3600, "X0", **SWAPPED), "fail"),
        (cross(after(-3600, -1), "X0", **SWAPPED), "pass"),
        (cross(1, "X0", **SWAPPED), "pass"),
        (cross(-5, "X0", legs=SOLD), "fail"),
        (cross(-5, "X0", legs=SOLD, **SWAPPED), "pass"),
        (cross(-5, "X0"), "pass"),
        (cross(-5, "X0", origin=party("CHLI"), contras=[party("ALFA")]), "pass"),
        (cross(-5, "X0", legs=[leg(HIGH_PUT, "buy", "1"), leg(HIGH_CALL, "sell", "1")]), "pass"),
        (cross(-5, "X0", status="busted", **SWAPPED), "pass"),
        (cross(-5, "X0", status="proposed", **SWAPPED), "pass"),
        (cross(-5, "X0", kind="compression", **SWAPPED), "pass"),
    ],
)
def test_round_trip(earlier, expected):
    assert outcome("round_trip", [earlier, cross()]) == expected


def test_within_one_firm_a_round_trip_is_between_accounts():
    def between(ts, name, buyer, seller):
        sides = party("ALFA", account=buyer), party("ALFA", account=seller)
        return cross(ts, name, origin=sides[0], contras=sides[1:])

    first = between(-5, "X0", "A", "B")
    assert outcome("round_trip", [first, between(0, "X1", "A", "B")]) == "pass"
    assert outcome("round_trip", [first, between(0, "X1", "B", "A")]) == "fail"


def test_a_pattern_is_marked_advisory():
    found = finding("round_trip", [cross(-5, "X0", **SWAPPED), cross()])
    assert (found.advisory, found.severity) == (True, "low")
    assert found.evidence["earlier"]["cross_id"] == "X0"


def test_a_cross_of_any_kind_can_undo_an_rfc():
    earlier = cross(-5, "X0", **SWAPPED)
    assert outcome("round_trip", [earlier, cross(kind="qcc")]) == "fail"
    assert outcome("round_trip", [earlier, cross(kind="qcc", legs=SOLD[:1])]) == "absent"


@pytest.mark.parametrize(
    ("group", "account", "expected"),
    [
        (["alfa", "BRVO"], None, "fail"),
        (["ALFA", "BRVO:A7"], "A7", "fail"),
        (["ALFA", "BRVO:A7"], "A8", "pass"),
        (["ALFA", "BRVO:A7"], None, "undetermined"),
        (["BRVO", "CHLI"], None, "pass"),
        (["CHLI", "DLTA"], None, "absent"),
    ],
)
def test_owners(group, account, expected):
    crossed = cross(contras=[party("BRVO", account=account)])
    assert outcome("same_owner", [crossed], owners={"Alfa Group": group}) == expected
