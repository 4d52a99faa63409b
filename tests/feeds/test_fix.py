import random

import pytest

from tests.feeds.fix_logs import (
    CROSS,
    ES,
    LINKED,
    NOW,
    RFC,
    SERIES,
    amendment,
    drop_copy,
    fills,
    log,
    report,
    wrapped,
)
from tests.feeds.reading import as_read, read
from tests.support.events import CALL, PUT, cross, futures, order, party


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"separator": "\x01", "end": ""},
        {"separator": "^A", "start": "20210106-16:00:00.1 INFO in: ", "end": " (done)\r\n"},
    ],
)
def test_legs_and_sides_make_one_cross(read_data, form):
    result = read_data(log("35=A|554=secret", *RFC, f"{RFC[1]}|43=Y", "35=0", **form), **LINKED)
    assert result.clean == as_read(cross())


def test_the_origin_is_the_side_that_the_cross_names_whatever_comes_first(read_data):
    bodies = [*fills("BRVO", 2, 60, "PC"), *fills("CHLI", 2, 40), *fills("ALFA", 1)]
    (event,) = read_data(log(*bodies)).clean
    assert event["origin"] == party("ALFA")
    assert event["contras"] == [party("BRVO", 60), party("CHLI", 40)]
    assert [leg["side"] for leg in event["legs"]] == ["buy", "sell"]


def test_without_packages_the_new_order_cross_gives_the_sides(read_data):
    new = f"35=As|{CROSS}|{NOW}|552=2|54=1|11=ALFA|54=2|11=BRVO"
    legs = [
        f"{leg}|11={firm}|9946={firm}|47=M"
        for firm, side in (("BRVO", 2), ("ALFA", 1))
        for leg in list(fills(firm, side, rights="PC"))[1:]
    ]
    assert read_data(log(new, *legs)).clean[0]["origin"] == party("ALFA")


@pytest.mark.parametrize(
    ("amendments", "changes"),
    [
        ([amendment(f + r) for f in ("ALFA", "BRVO") for r in "CP"], {"status": "busted"}),
        ([amendment("ALFA")], {"status": "busted"}),
        ([amendment("ALFAC", "20=2|31=50.50|9620=51.40")], {"call": "51.40"}),
        ([amendment(f, "9620=30") for f in ("ALFAP", "BRVOP")], {"put": "30"}),
        ([amendment("ALFAC", "9620=52"), amendment("UALFAC", "9620=53")], {"call": "53"}),
    ],
)
def test_busts_and_corrections_make_a_revision(read_data, amendments, changes):
    events = read_data(log(*RFC, *amendments), **LINKED).clean
    assert events == as_read(cross(), cross(revision=len(amendments), **changes))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (log(*RFC[:3]), "one contra or more"),
        (log(*RFC[:5]), "other side of each"),
        (log(RFC[0], RFC[3]), "not the legs'"),
        (log(*RFC).replace("549=5", "549=9"), "not a cross type"),
        (log(*RFC) + log(RFC[3])[:-10], "line 7 is one of its messages"),
        (log(amendment("E9")), "E9, which is not in this log"),
    ],
)
def test_an_incomplete_cross_is_rejected_and_not_judged(read_data, data, cause):
    result = read_data(data)
    assert result.events == []
    assert cause in result.reasons[-1]


def test_auctions_are_counted_and_tags_can_be_moved(read_data):
    auction = read_data(log(*RFC).replace("549=5", "549=1"))
    assert auction.clean == []
    assert "exposed and so not judged: 1" in auction.notes
    moved = log(*RFC).replace("549=5", "549=R").replace("9946=", "115=")
    fix = {"tags": {"firm": 115}, "cross_types": {"R": "rfc"}, "venue": "C2"}
    result = read_data(moved, fix=fix)
    assert result.clean == as_read(cross(venue="C2", link_id=None))
    assert "no link ids were read" in result.notes


def test_a_damaged_logon_does_not_keep_its_password(read_data):
    (reject,) = read_data(log("35=0") + "8=FIX.4.2|9=1|35=A|554=secret|1").rejects
    assert b"secret" not in reject.raw


BOTH_SIDES = "552=2|54=1|453=1|448=BRVO|452=1|54=2|453=2|448=CLRA|452=4|448=ALFA|452=1"
CAPTURE = f"35=AE|1003=F1|{ES}|{BOTH_SIDES}"


@pytest.mark.parametrize(
    ("bodies", "expected"),
    [
        (
            [f"35=8|150=0|55=ESH1|54=1|{NOW}", f"35=8|150=F|17=F1|{ES}|54=1|9946=BRVO|375=0551"],
            [{"seller": None}],
        ),
        ([f"35=8|150=2|17=F{n}|{ES}|54={n}|9946={f}" for n, f in ((1, "BRVO"), (2, "ALFA"))], [{}]),
        ([CAPTURE, f"{CAPTURE}|43=Y", f"{CAPTURE}|442=3".replace("F1", "F2")], [{}]),
        ([CAPTURE.replace("55=ESH1", "55=ES|167=FUT|200=202103")], [{"symbol": "ESH21"}]),
        ([f"{CAPTURE}|487=2"], [{"revision": 1}]),
        ([CAPTURE, "35=AE|1003=F1|487=1"], [{}, {"revision": 1, "status": "busted"}]),
        (
            [CAPTURE, f"{CAPTURE}|487=2".replace("32=200", "32=150")],
            [{}, {"revision": 1, "quantity": 150}],
        ),
        (
            [f"35=8|150=F|17=F1|{ES}|54=2|9946=ALFA|448=BRVO|452=17", "35=8|150=H|17=F2|19=F1"],
            [{}, {"revision": 1, "status": "busted"}],
        ),
    ],
)
def test_futures(read_data, bodies, expected):
    events = read_data(log(*bodies), **LINKED).clean
    assert events == as_read(*(futures(**changes) for changes in expected))


def test_an_orders_reports_give_its_states(read_data):
    new = f"35=8|150=0|37=O1|{SERIES['C']}|54=1|44=50.50|38=5|151=5|47=C|{NOW}"
    later = [f"35=8|37=O1|{NOW}|150={more}" for more in ("1|151=3|31=50.5", "6", "4|151=0")]
    legs = f"555=2|600={CALL}|624=1|600=SPXW|611=20210115|1358=0|612=3700|624=2|623=2"
    package = f"35=8|150=0|37=O2|442=3|54=2|44=1.25|151=5|47=C|59=1|{NOW}|{legs}"
    sold = [{"series": CALL, "side": "sell"}, {"series": PUT, "side": "buy", "ratio": 2}]
    assert read_data(log(new, *later, package)).clean == as_read(
        order(0),
        order(0, quantity=3, executed_price="50.50"),
        order(0, quantity=0, status="cancelled"),
        order(0, "O2", "-1.25", legs=sold, time_in_force="gtc"),
    )


REQUEST = f"35=D|11=C1|{SERIES['C']}|54=1|44=50.50|38=5|47=C|22017=A|{NOW}"
ACKNOWLEDGED = f"35=8|150=0|37=O1|11=C1|151=5|{NOW}"
LATER = "60=20210106-16:00:01"


@pytest.mark.parametrize(
    ("tags", "changes"),
    [
        ("9303=P", {"post_only": True}),
        ("9303=PL|9479=R", {"post_only": True, "handling": "cancel_back"}),
        ("18=6|9479=m", {"post_only": True, "handling": "price_adjust"}),
        ("9303=B|9479=M", {}),
        ("40=4|99=50.40", {"awaiting_trigger": True}),
        ("40=2|99=0", {}),
        ("207=BATO", {"venue": "BZX"}),
        ("100=EDGO|207=XCBO", {"venue": "EDGX"}),
        ("207=W9", {"venue": "W9"}),
        ("207=OPRA|56=CTWO", {"venue": "C2"}),
        ("115=ALFA|439=0551", {"firm": "ALFA"}),
        ("59=2", {"quantity": 0}),
        ("18=G", {"capacity": "unknown"}),
    ],
)
def test_an_instruction_counts_on_the_request_as_on_the_report(read_data, tags, changes):
    for bodies in ([f"{REQUEST}|{tags}", ACKNOWLEDGED], [report(f"150=0|{tags}")]):
        assert read_data(log(*bodies)).clean == as_read(order(0, **changes))


@pytest.mark.parametrize(("tag", "sessions"), [("", "rth"), ("22017=B", "rth_curb")])
def test_a_cboe_order_is_for_regular_hours_unless_it_asks_for_more(read_data, tag, sessions):
    request = REQUEST.replace("22017=A", tag or "21=1")
    assert read_data(log(request, ACKNOWLEDGED)).clean[0]["sessions"] == sessions


def test_an_order_keeps_its_id_and_instructions_through_replaces(read_data):
    events = read_data(
        log(
            f"{REQUEST}|9303=P",
            f"{ACKNOWLEDGED}|9690=50.50|9691=50.40",
            f"35=G|11=C2|41=C1|44=50.30|38=7|{LATER}",
            f"35=8|150=E|37=O1|11=C2|41=C1|{LATER}",
            f"35=8|150=5|37=O2|11=C2|41=C1|{LATER}",
            f"35=G|11=C3|41=C2|44=99|{LATER}",
            f"35=8|150=8|39=0|37=O2|11=C3|41=C2|{LATER}",
            f"35=8|150=4|37=O2|11=C4|41=C2|{LATER}",
            f"{ACKNOWLEDGED}|9690=50.50|9691=50.40|43=Y",
        )
    ).clean
    assert events == as_read(
        order(0, post_only=True, ranked_price="50.50", display_price="50.40"),
        order(1, price="50.30", quantity=7, post_only=True),
        order(1, price="50.30", quantity=0, post_only=True, status="cancelled"),
    )


def test_a_stop_joins_the_book_when_it_is_triggered(read_data):
    events = read_data(log(report("150=0|40=4|99=50"), f"35=8|150=L|37=O1|151=5|{LATER}")).clean
    assert [event["awaiting_trigger"] for event in events] == [True, False]


@pytest.mark.parametrize(
    ("following", "states"),
    [
        (f"150=2|32=5|31=50.40|151=0|{NOW}", ["executed"]),
        (f"150=1|32=2|31=50.40|151=3|9730=R|{LATER}", ["executed"]),
        (f"150=4|{NOW}", ["cancelled"]),
        (f"150=2|32=5|31=50.50|151=0|9730=A|{LATER}", ["resting", "executed"]),
    ],
)
def test_a_post_only_order_that_ends_on_entry_never_rested(read_data, following, states):
    events = read_data(log(report("150=0|9303=P"), f"35=8|37=O1|{following}")).clean
    assert [event["status"] for event in events] == states


def test_one_order_id_on_two_venues_is_two_orders(read_data):
    bodies = report("150=0|207=BATO|9303=P"), report("150=0|207=XCBO", "37=O1|11=C2")
    events = read_data(log(*bodies, f"35=8|150=4|37=O1|207=BATO|{LATER}")).clean
    assert sorted((e["venue"], e["status"], e["post_only"]) for e in events) == [
        ("BZX", "cancelled", True),
        ("BZX", "resting", True),
        ("CBOE", "resting", False),
    ]


COMBO = (
    "555=2|654=1|600=SPXW|608=OC|611=20210115|612=3700|623=1|624=1"
    "|654=2|600=SPXW|608=OP|611=20210115|612=3700|623=1|624=2"
)


@pytest.mark.parametrize(
    "first", [f"35=d|55=0000H1|167=MLEG|{COMBO}", f"35=AB|11=C1|22017=A|{COMBO}|{NOW}"]
)
def test_a_complex_order_gets_its_legs_from_its_definition_or_request(read_data, first):
    resting = f"35=8|150=0|37=O1|11=C1|55=0000H1|167=MLEG|54=1|44=20.25|151=5|47=C|{NOW}"
    legs = [{"series": CALL, "side": "buy"}, {"series": PUT, "side": "sell"}]
    assert read_data(log(first, resting)).clean == as_read(order(0, price="20.25", legs=legs))
    assert "nor a security definition (35=d)" in read_data(log(resting)).reasons[0]


def test_a_native_symbol_is_read_once_it_is_defined(read_data):
    resting = f"35=8|150=0|37=O1|55=02bH21|54=1|44=50.50|151=5|47=C|{NOW}"
    assert "native symbol" in read_data(log(resting)).reasons[0]
    definition = f"35=d|48=02bH21|{SERIES['C']}"
    assert read_data(log(definition, resting)).clean == as_read(order(0))


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("9946=", "128=", {}),
        ("9946=", "115=HOUSE|439=", {}),
        ("9946=", "439=0551|115=", {}),
        ("|442=2|55=SPXW  ", "|442=4|55=SPXW  ", {}),
        ("442=3", "442=3|142=F", {"channel": "floor"}),
        ("549=5", "22006=Y", {"kind": "compression"}),
        ("549=5", "22002=F", {"kind": "compression_forum"}),
        ("549=5", "549=5|207=EDGO", {"venue": "EDGX"}),
        (
            "|47=M",
            "",
            {"origin": party("ALFA", 100, "unknown"), "contras": [party("BRVO", 100, "unknown")]},
        ),
    ],
)
def test_cboes_tags_on_a_cross(read_data, old, new, changes):
    assert read_data(log(*RFC).replace(old, new), **LINKED).clean == as_read(cross(**changes))


def test_legs_may_come_before_their_package(read_data):
    bodies = [*RFC[1:3], RFC[0], *RFC[4:], RFC[3]]
    assert read_data(log(*bodies), **LINKED).clean == as_read(cross())


@pytest.mark.parametrize("edit", ["20=5|440=A7", "20=6|439=0551"])
def test_a_clearing_edit_changes_nothing(read_data, edit):
    result = read_data(log(*RFC, amendment("ALFAC", edit), amendment("UNSEEN", edit)), **LINKED)
    assert result.clean == as_read(cross())
    assert "clearing edits, which leave the trade as it was: 2" in result.notes


def test_a_corrected_strike_changes_the_leg(read_data):
    corrected = read_data(log(*RFC, amendment("ALFAP", "25018=3750"))).clean[1]
    assert corrected["legs"][1]["series"] == "SPXW  210115P03750000"


def test_a_cross_in_trade_capture_reports_is_judged_and_can_be_busted(read_data):
    legs = f"555=2|600={CALL}|624=1|637=50.50|600={PUT}|624=2|637=30.25"
    sides = "552=2|54=1|448=ALFA|452=1|47=M|54=2|448=BRVO|452=1|47=M"
    capture = f"35=AE|1003=T1|167=MLEG|{CROSS}|32=100|31=20.25|{legs}|{sides}|{NOW}"
    events = read_data(log(capture, f"35=AE|1003=T1|487=1|{NOW}"), **LINKED).clean
    assert events == as_read(cross(), cross(revision=1, status="busted"))
    replaced = f"{capture}|487=2".replace("637=50.50", "637=51.40")
    assert read_data(log(capture, replaced)).clean[1]["legs"][0]["price"] == "51.40"
    assert "(35=AE)" in read_data(log(capture.replace("|637=50.50", ""))).reasons[0]


@pytest.mark.parametrize("form", [{}, {"separator": "\x01", "end": ""}, {"separator": "^A"}])
def test_cmes_wrapper_is_opened(read_data, form):
    fill = f"35=8|150=2|17=F1|{ES}|54=2|375=CME000A"
    spread = "35=8|150=2|17=F2|55=ES|107=ESH1-ESM1|200=202103|167=FUT|54=1|32=3|31=-9"
    option = f"35=8|150=0|37=G9|55=ES|107=ESH1 C3700|167=OPT|54=1|44=9|151=1|{NOW}"
    data = log(*map(wrapped, [fill, "35=9|11=H1", spread, option]), **form)
    assert read_data(data, firm="ALFA", **LINKED).clean == as_read(futures(buyer=None))


def test_cmes_trades_are_told_apart_by_their_secondary_id(read_data):
    def capture(unique, report_id, more):
        return f"35=AE|{more}|1003=7|1040={unique}|571={report_id}|{ES}|54=2|448=ALFA|452=7"

    bodies = [capture("S1", "R1", "32=120"), capture("S2", "R2", "32=80|487=2")]
    bodies += [capture("S1", "R3", "32=5"), capture("S2", "R4", "487=1")]
    events = read_data(log(*bodies)).clean
    assert sorted((e["trade_id"], e["quantity"], e["status"]) for e in events) == [
        ("S1", 120, "executed"),
        ("S1/R3", 5, "executed"),
        ("S2", 80, "busted"),
        ("S2", 80, "executed"),
    ]


@pytest.mark.parametrize(
    ("tags", "symbol"),
    [("55=VX06|200=202102", "VX06G21"), ("55=VXM|200=202106", "VXMM21"), ("55=VXM1", "VXM1")],
)
def test_a_futures_root_is_not_taken_for_a_contract(read_data, tags, symbol):
    fill = f"35=8|150=2|17=F1|{tags}|54=2|9946=ALFA|32=1|31=26|{NOW}"
    assert read_data(log(fill)).clean[0]["symbol"] == symbol


def test_what_does_not_matter_is_counted_by_type_and_what_might_is_rejected(read_data):
    stock = f"35=8|150=2|37=S1|55=ACME|167=CS|54=1|32=100|31=50|{NOW}"
    result = read_data(
        log("35=0", "35=0", "35=B|148=news", stock, "35=U01|32=5|31=1", "35=n|213=x")
    )
    for note in ("session messages (35=0): 2", "other messages (35=B): 1", "other instruments: 1"):
        assert note in result.notes
    assert [reason[:6] for reason in result.reasons] == ["35=U01", "35=n h"]


@pytest.mark.parametrize("seed", range(5))
def test_a_log_that_was_rotated_anywhere_gives_the_events_of_the_whole(tmp_path, read_data, seed):
    lines = drop_copy(6).splitlines(keepends=True)
    first = random.Random(seed).randrange(1, 25)
    parts = lines[:first], lines[first : first + 25], lines[first + 25 :]
    (tmp_path / "logs").mkdir()
    for name, part in zip(("fix.log.2", "fix.log.1", "fix.log"), parts, strict=True):
        (tmp_path / "logs" / name).write_text("".join(part))
    rotated, whole = read(tmp_path / "logs", **LINKED), read_data("".join(lines), **LINKED)
    assert sorted(map(str, rotated.clean)) == sorted(map(str, whole.clean))
