"""A slow and obvious judge of RFCs: it scans every event for every question.

It shares no code with the engine or the rules, and knows SPX and ES under the default policy.
"""

from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

SECOND = 10**9
WINDOW, STALE, TOLERANCE = 60 * SECOND, 120 * SECOND, Fraction(1, 10)
CHECKS = {"nbbo", "priority_customer"} | {
    f"futures_{name}" for name in ("present", "timing", "sides", "quantity", "orphan")
}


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
        trades[day_of(event), event[name]] = event
    executed = (trade for trade in trades.values() if trade.get("status", "executed") == "executed")
    return sorted(executed, key=lambda trade: (trade["ts"], trade[name]))


class Market:
    def __init__(self, events, cross):
        self.cross = cross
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
        live = any(self.cross["ts"] - event["ts"] <= STALE for event in signs)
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
        for name in {order["order_id"] for order in orders}:
            order = latest([each for each in orders if each["order_id"] == name])
            alive = order.get("time_in_force") == "gtc" or day_of(order) == day_of(self.cross)
            resting = alive and order["status"] == "resting" and order["capacity"] == "C"
            if (
                resting
                and order.get("series") == leg["series"]
                and Decimal(order["price"]) == price
            ):
                return "fail"
        ruled_out = False
        if book := self.usable("book", leg["series"]):
            sides = [side for side in ("bid", "ask") if Decimal(book[side]) == price]
            sizes = [book.get(f"{side}_customer_size") for side in sides]
            if any(sizes):
                return "fail"
            ruled_out = None not in sizes and Decimal(book["bid"]) <= price <= Decimal(book["ask"])
        return "pass" if ruled_out or self.signs_of_life("orders", "order") else "undetermined"


def fits(future, seller, buyer):
    return future["seller"] in (None, seller) and future["buyer"] in (None, buyer)


def take_unlinked(cross, futures, left):
    long, short = cross["origin"]["firm"], cross["contras"][0]["firm"]
    near = [f for f in futures if not f["link_id"] and abs(f["ts"] - cross["ts"]) <= WINDOW]
    near = sorted((f for f in near if left[id(f)]), key=lambda f: abs(f["ts"] - cross["ts"]))
    fitting = [f for f in near if fits(f, long, short)] or [f for f in near if fits(f, short, long)]
    needed, taken = floor(Fraction(cross["origin"]["quantity"] * 100, 50) + Fraction(1, 2)), []
    for future in fitting:
        if contracts := min(needed, left[id(future)]):
            taken.append((future, contracts))
            left[id(future)] -= contracts
            needed -= contracts
    return taken


def futures_checks(cross, sharing, taken):
    if not taken:
        return {"futures_present": "fail"}

    def near(future, crosses):
        return any(abs(future["ts"] - each["ts"]) <= WINDOW for each in crosses)

    def sides(future):
        if not fits(future, cross["origin"]["firm"], cross["contras"][0]["firm"]):
            return "fail"
        return "pass" if future["buyer"] or future["seller"] else "undetermined"

    futures = [future for future, _ in taken]
    timely = any(near(f, [cross]) for f in futures) and all(near(f, sharing) for f in futures)
    combos = sum(each["origin"]["quantity"] for each in sharing) * 100
    close = abs(sum(contracts for _, contracts in taken) * 50 - combos) <= TOLERANCE * combos
    return {
        "futures_present": "pass",
        "futures_timing": "pass" if timely else "fail",
        "futures_quantity": "pass" if close else "fail",
        # On a shared link, which future backs which cross is our policy and not the rule's.
        **({"futures_sides": worst(map(sides, futures))} if len(sharing) == 1 else {}),
    }


def reference_outcomes(events):
    """By trading day, subject and check. Every RFC's origin buys the call."""
    rfcs = [cross for cross in standing(events, "cross", "cross_id") if cross["kind"] == "rfc"]
    futures = standing(events, "futures", "trade_id")
    left, outcomes = {id(future): future["quantity"] for future in futures}, {}

    def on_link(trades, trade):
        same = (t for t in trades if day_of(t) == day_of(trade))
        return [t for t in same if trade["link_id"] and t["link_id"] == trade["link_id"]]

    for cross in rfcs:
        market = Market(events, cross)
        found = {
            "nbbo": worst(map(market.nbbo, cross["legs"])),
            "priority_customer": worst(map(market.priority_customer, cross["legs"])),
        }
        if linked := on_link(futures, cross):
            found |= futures_checks(
                cross, on_link(rfcs, cross), [(f, f["quantity"]) for f in linked]
            )
        else:
            that_day = [future for future in futures if day_of(future) == day_of(cross)]
            found |= futures_checks(cross, [cross], take_unlinked(cross, that_day, left))
        outcomes |= {(day_of(cross), cross["cross_id"], name): o for name, o in found.items()}
    for future in futures:
        if future["link_id"]:
            outcome = "pass" if on_link(rfcs, future) else "fail"
            outcomes[day_of(future), future["trade_id"], "futures_orphan"] = outcome
    return outcomes
