import pytest

from tests.feeds.reading import as_read
from tests.support.events import CALL, PUT, cross, futures, order, party

LINKED = {"fix": {"tags": {"link_id": 7000}}}
NOW = "60=20210106-16:00:00.000"
CROSS = "548=X1|549=5|550=1|7000=L1"
SERIES = {"C": "55=SPXW|200=202101|205=15|201=1|202=3700", "P": f"55={PUT}"}
PRICES = {"C": "50.50", "P": "30.25"}
ES = "55=ESH1|32=200|31=3720.25|60=20210106-16:00:02|7000=L1"


def log(*bodies, separator="|", start="", end="\n"):
    lines = (f"{start}8=FIX.4.2|9=1|{body}|10=000|{end}" for body in bodies)
    return "".join(lines).replace("|", separator)


def fills(firm, side, quantity=100, rights="CP"):
    """A package and its legs. Only the package names the cross, the firm and the capacity."""
    fill = f"35=8|150=2|37={firm}|32={quantity}|{NOW}"
    yield f"{fill}|17={firm}|442=3|55=0000H1|54={side}|31=20.25|47=M|9946={firm}|{CROSS}"
    for right in rights:
        leg_side = side if right == "C" else 3 - side
        leg = f"{SERIES[right]}|54={leg_side}|31={PRICES[right]}"
        yield f"{fill}|17={firm}{right}|527={firm}|442=2|{leg}"


RFC = [*fills("ALFA", 1), *fills("BRVO", 2)]


def amendment(fill, more="20=1"):
    return f"35=UCC|17=U{fill}|19={fill}|{more}|60=20210106-17:00:00"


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
