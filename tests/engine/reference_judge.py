"""A slow and obvious judge of RFCs: it scans every event for every question.

It shares no code with the engine or the rules, and knows SPX and ES under the default policy.
Unlinked futures are left to the brute-force matcher in tests/rules.
"""

from datetime import datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

SECOND = 10**9
WINDOW, TOLERANCE = 60 * SECOND, Fraction(1, 10)
STALE, ORDERS_STALE = 120 * SECOND, 1_800 * SECOND


def day_of(event):
    moment = datetime.fromtimestamp(event["ts"] // SECOND, ZoneInfo("America/New_York"))
    return (moment + timedelta(hours=4)).date().isoformat()


def worst(outcomes):
    return max(outcomes, key=["pass", "undetermined", "fail"].index)


def latest(events):
    """The later record wins among equal times."""
    return max(reversed(events), key=lambda event: event["ts"], default=None)


def standing(events, kind, name):
    trades = {}
    for event in sorted(
        (e for e in events if e["type"] == kind), key=lambda e: e.get("revision", 0)
    ):
        trades[day_of(event), event.get("venue"), event[name]] = event
    executed = (trade for trade in trades.values() if trade.get("status", "executed") == "executed")
    return sorted(executed, key=lambda trade: (trade["ts"], trade[name]))


class Market:
    def __init__(self, events, cross):
        self.cross = cross
        moment = datetime.fromtimestamp(cross["ts"] // SECOND, ZoneInfo("America/New_York"))
        self.closed = moment.weekday() >= 5 or moment.time() >= time(16, 15)
        in_spx = (e for e in events if e.get("class", e.get("series", "SPX")).startswith("SPX"))
        self.past = [event for event in in_spx if event["ts"] <= cross["ts"]]
        self.today = [event for event in self.past if day_of(event) == day_of(cross)]

    def signs_of_life(self, feed, kind):
        return [
            event
            for event in self.today
            if (event["type"] == kind or event.get("feed") == feed)
            and (feed == "nbbo" or event.get("venue") in (None, self.cross["venue"]))
        ]

    def usable(self, feed, series):
        signs = self.signs_of_life(feed, feed)
        quote = latest([event for event in signs if event.get("series") == series])
        witnesses = [quote] if quote and quote.get("sampled") else signs
        live = any(self.cross["ts"] - event["ts"] <= STALE for event in witnesses)
        return quote if quote and live and Decimal(quote["bid"]) <= Decimal(quote["ask"]) else None

    def nbbo(self, leg):
        quote = self.usable("nbbo", leg["series"])
        if quote is None:
            return "undetermined"
        inside = Decimal(quote["bid"]) <= Decimal(leg["price"]) <= Decimal(quote["ask"])
        return "pass" if inside else "fail"

    def priority_customer(self, leg):
        price = Decimal(leg["price"])
        orders = [
            e for e in self.past if e["type"] == "order" and e["venue"] == self.cross["venue"]
        ]
        reached = set()
        for name in {order["order_id"] for order in orders}:
            order = latest([each for each in orders if each["order_id"] == name])
            alive = order.get("time_in_force") == "gtc" or day_of(order) == day_of(self.cross)
            alive &= not self.closed or order.get("sessions", "all") == "all"
            rests = alive and order["status"] in ("resting", "executed") and order["quantity"]
            rests = rests and not order.get("awaiting_trigger")
            if rests and order.get("series") == leg["series"]:
                gap = price - Decimal(order["price"])
                if (gap <= 0) if order["side"] == "buy" else (gap >= 0):
                    reached.add(order["capacity"])
        if "C" in reached:
            return "fail"
        if book := self.usable("book", leg["series"]):
            bid, ask = Decimal(book["bid"]), Decimal(book["ask"])
            sides = [side for side, met in (("bid", price <= bid), ("ask", price >= ask)) if met]
            sizes = [book.get(f"{side}_customer_size") for side in sides]
            if any(sizes):
                return "fail"
            if None not in sizes and bid <= price <= ask:
                return "pass"
        signs = self.signs_of_life("orders", "order")
        live = any(self.cross["ts"] - event["ts"] <= ORDERS_STALE for event in signs)
        return "pass" if live and "unknown" not in reached else "undetermined"


def fits(future, seller, buyer):
    return future["seller"] in (None, seller) and future["buyer"] in (None, buyer.upper())


def futures_checks(cross, sharing, futures):
    def near(future, crosses):
        return any(abs(future["ts"] - each["ts"]) <= WINDOW for each in crosses)

    def sides(future):
        if not fits(future, cross["origin"]["firm"], cross["contras"][0]["firm"]):
            return "fail"
        return "pass" if future["buyer"] or future["seller"] else "undetermined"

    timely = any(near(f, [cross]) for f in futures) and all(near(f, sharing) for f in futures)
    combos = sum(each["origin"]["quantity"] for each in sharing) * 100
    close = abs(sum(future["quantity"] for future in futures) * 50 - combos) <= TOLERANCE * combos
    return {
        "futures_present": "pass",
        "futures_timing": "pass" if timely else "fail",
        # A shared link in balance may still fail for one firm's share.
        **({} if close and sharing[1:] else {"futures_quantity": "pass" if close else "fail"}),
        # On a shared link, which future backs which cross is our policy and not the rule's.
        **({"futures_sides": worst(map(sides, futures))} if len(sharing) == 1 else {}),
    }


def reference_outcomes(events):
    """By trading day, venue, subject and check. Every RFC's origin buys the call."""
    crosses = standing(events, "cross", "cross_id")
    rfcs = [cross for cross in crosses if cross["kind"] == "rfc"]
    futures = standing(events, "futures", "trade_id")
    in_spx = [future for future in futures if future["symbol"].startswith("ES")]
    outcomes = {}

    def on_link(trades, trade):
        same = (t for t in trades if day_of(t) == day_of(trade))
        return [t for t in same if trade["link_id"] and t["link_id"] == trade["link_id"]]

    for cross in crosses:
        market = Market(events, cross)
        found = {
            "nbbo": worst(map(market.nbbo, cross["legs"])),
            "priority_customer": worst(map(market.priority_customer, cross["legs"])),
        }
        if cross["kind"] == "rfc" and (linked := on_link(in_spx, cross)):
            found |= futures_checks(cross, on_link(rfcs, cross), linked)
        subject = day_of(cross), cross["venue"], cross["cross_id"]
        outcomes |= {(*subject, name): outcome for name, outcome in found.items()}
    for future in futures:
        if future["link_id"]:
            outcome = "pass" if future in in_spx and on_link(rfcs, future) else "fail"
            outcomes[day_of(future), "", future["trade_id"], "futures_orphan"] = outcome
    return outcomes
