"""Untidy order events, for tests that compare two ways of judging them."""

import random

from tests.support.events import CALL, PUT, at, book, cross, heartbeat, nbbo, order


def order_flow(seed):
    """Orders that come, change and go around two moving markets, on two trading days."""
    dice, events = random.Random(seed), []
    pick = dice.choice
    series = ["AAPL  210115C00130000", "AAPL  210115P00130000", "AAPL7 210115C00130000", CALL]
    prices = ["0", "2.90", "2.95", "2.96", "3.00", "3.05", "3.10", "3.11", "3.20"]
    for number in range(3_000):
        ts = number // 3 * 0.2 + number // 1_500 * 86_400
        ts += number // 250 * 130  # silences
        market = {"series": pick(series), "bid": pick(prices[:5]), "ask": pick(prices)}
        market["sampled"] = dice.random() < 0.1
        if (roll := dice.random()) < 0.04:
            events.append(nbbo(ts, **market))
        elif roll < 0.06:
            events.append(book(ts, venue="BZX", **market))
        elif roll < 0.065:
            events.append(heartbeat(ts, "nbbo", pick(("AAPL", "SPX"))))
        elif roll < 0.067:
            events.append({"type": "listing", "ts": at(ts), "class": "AAPL", "penny": roll < 0.066})
        else:
            name = number - dice.randrange(40)
            own = random.Random(name).choice  # an order keeps most of its terms
            terms = {"series": own(series), "side": own(("buy", "sell")), "price": own(prices)}
            terms |= {"venue": own(("BZX", "BZX", "CBOE")), "post_only": own((True, False))}
            terms |= {"handling": own(("slide", "slide", "cancel_back", "price_adjust"))}
            terms |= {"time_in_force": own(("day", "gtc"))}
            terms |= pick(
                [
                    *[{}] * 8,
                    *({"status": status} for status in ("executed", "cancelled", "rejected")),
                    *({name: pick(prices)} for name in ("price", "ranked_price", "display_price")),
                    *({name: True} for name in ("awaiting_trigger", "post_only", "bulk")),
                    {"quantity": 0},
                ]
            )
            events.append(order(ts, f"O{name % 1_400}", **terms))
    return events


def disorderly_flow(seed):
    """The same with repeats, events out of order, complex orders, and crosses that read them."""
    dice, events = random.Random(seed), []
    combo = [{"series": CALL, "side": "buy"}, {"series": PUT, "side": "sell"}]
    for event in order_flow(seed):
        moment, roll = {"ts": event["ts"]}, dice.random()
        events.insert(len(events) - dice.choice([0] * 30 + [3, 12, 200]), event)
        if roll < 0.03:
            events.append(dice.choice(events[-20:]))
        elif roll < 0.05:
            quantity = dice.choice((0, 5))
            events.append(order(0, f"C{dice.randrange(9)}", legs=combo, quantity=quantity) | moment)
        elif roll < 0.06:
            prices = {"call": dice.choice(("2.90", "3.10")), "put": "0.05"}
            events += [nbbo(0, PUT, "0.05", "0.10") | moment]
            events += [cross(0, f"X{len(events)}", link_id=None, **prices) | moment]
    return events
