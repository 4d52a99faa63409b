"""Seeded days in which everything bears on everything: few series, ties, gaps, reused ids."""

import random

from cleancross.model.times import DAY, MILLISECOND, SECOND
from tests.support.events import (
    CALL,
    ELEVEN,
    PUT,
    book,
    cross,
    futures,
    heartbeat,
    nbbo,
    order,
    party,
)

OTHER = "SPXW  210115C03800000"
EQUITY = "ACME  210115C00050000"
FIRMS = ("ALFA", "BRVO", "CHAR")
PRICES = ("50.00", "50.50", "51.00", "51.50")
CENTS = ("1.00", "1.01", "1.05", "1.10")
CURB = (5 * 3600 + 600) * SECOND  # from 11:00 to either side of the close


def tangled_days(seed, days=3):
    dice = random.Random(seed)
    pick = dice.choice
    events = []

    def chance(share):
        return dice.random() < share

    def add(count, make):
        for _ in range(count):
            # Steps of 25 ms make ties, and moments on the edge of the clock tolerance.
            burst = dice.randrange(days) * DAY + dice.randrange(14) * 50 * SECOND
            burst += chance(0.12) * CURB
            events.append(make(ELEVEN + burst + dice.randrange(5) * 25 * MILLISECOND))

    def customers():
        return {f"{side}_customer_size": pick((0, 0, 3, None)) for side in ("bid", "ask")}

    def quote(make, ts, series, prices, **more):
        return make(ts, series, *sorted(dice.sample(prices, 2)), sampled=chance(0.2), **more)

    def state():
        return {
            "status": pick(("resting", "resting", "resting", "executed", "cancelled")),
            "quantity": pick((5, 5, 5, 0)),  # an executed order with some left still rests
            "time_in_force": pick(("day", "gtc")),
            "sessions": pick(("all", "all", "rth", "rth_curb")),
            "awaiting_trigger": chance(0.05),
            "firm": pick(FIRMS),
        }

    def revision(numbers):
        number = dice.randrange(len(numbers))
        return numbers.pop(number), pick(("executed", "executed", "executed", "busted"))

    def rfc(ts):
        origin, contra = dice.sample(FIRMS, 2)
        (name, number), status = revision(cross_revisions)
        parties = {"origin": party(origin, account="A"), "contras": [party(contra.lower())]}
        link = pick((None, None, "L1", "L2"))
        fields = {"link_id": link, "revision": number, "status": status, **parties}
        fields["kind"] = pick(("rfc",) * 6 + ("qcc",))
        fields["venue"] = pick(("CBOE",) * 6 + ("EDGX",))
        return cross(ts, f"X{name}", pick(PRICES), pick(PRICES), **fields)

    def compression(ts):
        origin, contra = (party(firm, 10, effects=["close"]) for firm in FIRMS[:2])
        legs = [{"series": CALL, "side": "buy", "price": pick(PRICES)}]
        fields = {"legs": legs, "origin": origin, "contras": [contra], "link_id": None}
        return cross(ts, f"C{len(events)}", kind="compression", **fields)

    def future(ts):
        (name, number), status = revision(futures_revisions)
        sides = {"buyer": pick((*FIRMS, None, None)), "seller": pick((*FIRMS, None, None))}
        link = pick((None, None, None, None, "L1", "L3"))
        fields = {"link_id": link, "revision": number, "status": status, **sides}
        fields["symbol"] = "VXG1" if number and chance(0.3) else "ESH1"
        fields["reported_at"] = pick((None, ts + SECOND, ts + DAY))
        return futures(ts, f"F{name}", pick((100, 200, 300)), **fields)

    def position_list(ts):
        firm = pick(FIRMS[:2])
        positions = [
            {
                "series": pick((CALL, CALL, PUT)),
                "quantity": pick((10, 30)) * (-1 if firm == "ALFA" else 1),
            }
        ]
        return {"type": "position_list", "ts": ts, "firm": firm, "positions": positions}

    def post_only(ts):
        slid = {"ranked_price": "1.05", "display_price": pick(("1.04", "1.00"))}
        fields = {"series": EQUITY, "venue": "BZX", **pick((slid, slid, {}))}
        fields["handling"] = pick(("slide", "slide", "slide", "cancel_back", "price_adjust"))
        fields["post_only"] = fields["handling"] != "cancel_back" or chance(0.3)
        return order(ts, f"P{dice.randrange(9)}", pick(CENTS[2:]), **fields, **state())

    def plain(ts):
        legs = {"legs": [{"series": CALL, "side": "buy"}, {"series": PUT, "side": "sell"}]}
        if dice.random() < 0.2:
            return order(ts, f"O{dice.randrange(12)}", pick(("0.00", "0.50")), **legs, **state())
        fields = {"series": pick((CALL, PUT, OTHER)), **state()}
        fields |= {"capacity": pick(("C", "C", "M", "unknown")), "side": pick(("buy", "sell"))}
        return order(ts, f"O{dice.randrange(12)}", pick((*PRICES, "50.51")), **fields)

    cross_revisions, futures_revisions = ([(i, n) for i in range(30) for n in (0, 1)] for _ in "xf")
    add(70, lambda ts: quote(nbbo, ts, pick((CALL, PUT, OTHER, OTHER)), PRICES))
    add(25, lambda ts: quote(book, ts, pick((CALL, PUT, OTHER)), PRICES, **customers()))
    add(60, lambda ts: quote(nbbo, ts, EQUITY, CENTS))
    add(25, lambda ts: book(ts, EQUITY, "0.95", pick(("1.10", "1.10", "1.20")), "BZX"))
    add(8, lambda ts: heartbeat(ts, pick(("nbbo", "book", "orders")), venue=pick(("CBOE", None))))
    add(8, lambda ts: heartbeat(ts, pick(("nbbo", "book")), "ACME", None))
    add(2, lambda ts: {"type": "listing", "ts": ts, "class": "ACME", "penny": pick((True, False))})
    for count, make in ((45, rfc), (45, future), (8, compression), (8, position_list)):
        add(count, make)
    add(25, post_only)
    add(40, plain)
    return events + dice.sample(events, 10)
