"""The shortcuts give what the long way gives."""

import json
import random

from cleancross.engine.quote_history import QuoteHistory
from cleancross.model.events import OrderModel
from cleancross.model.parsing import Unreadable, decode_json, latest_plausible_time, parse_event
from cleancross.model.quick_orders import quick_order, quick_orders
from tests.support.events import CALL, ELEVEN, PUT, batch_of, nbbo, order

PRICES = ["1.05", 1.05, 2, " 3.1 ", "1e2", "-1", "0.00001", "x", None, True, 1e30, 10**30, [1]]
NAMES = ["A1", "a-1", " A1", "A 1", "", " ", "é", "\x1f", "\u2003A", "x" * 33, "x" * 257, 7, None]
FLAGS = [True, False, 1, "true", None]
SPELLINGS = {
    "type": ["ORDER", "cross", None],
    "ts": [
        "2021-01-06T11:00:00.5-05:00",
        "2021-01-06T11:00:00",
        5,
        str(ELEVEN),
        2**63,
        1.6e18,
        True,
    ],
    "order_id": NAMES,
    "venue": [*NAMES, "bzx"],
    "firm": NAMES,
    "status": ["executed", "Cancelled", "gone", None],
    "quantity": [0, -1, 2**31 - 1, 2**31, 5.0, "5", True],
    "capacity": ["M", "m", "Z"],
    "time_in_force": ["gtc", "GTC", "ioc"],
    "handling": ["cancel_back", "other"],
    "series": ["SPXW210115C03700000", "o:spxw210115c03700000", "SPXW", None],
    "side": ["sell", "S", None],
    "legs": [None, [], [{"series": CALL, "side": "buy"}] * 2],
    "note": ["unknown"],
    "sessions": ["rth", "RTH", "gth", None],
    **dict.fromkeys(["electronic_only", "index_combo", "post_only", "bulk"], FLAGS),
    "awaiting_trigger": FLAGS,
    **dict.fromkeys(["price", "ranked_price", "display_price", "executed_price"], PRICES),
    **dict.fromkeys(["remove_fee", "add_rebate"], PRICES),
}


def test_a_quick_order_is_the_models_order_or_none():
    dice, taken, refused = random.Random(1), 0, 0
    singles = [{name: value} for name, values in SPELLINGS.items() for value in values]
    pairs = [dice.choice(singles) | dice.choice(singles) for _ in range(3_000)]
    raws = [json.dumps(order() | change).encode() for change in singles + pairs]
    rows, orders = quick_orders(raws, latest_plausible_time())
    in_columns = dict(zip(rows.tolist(), orders, strict=True))
    for row, (raw, change) in enumerate(zip(raws, singles + pairs, strict=True)):
        assert in_columns.get(row) == quick_order(raw, latest_plausible_time()), change
        try:
            expected = parse_event(decode_json(raw))
        except Unreadable:
            expected, refused = None, refused + 1
        if quick := quick_order(raw, latest_plausible_time()):
            assert quick == expected and quick.to_json() == expected.to_json(), change
            taken += 1
    assert taken > 300 and refused > 300


def test_an_order_holds_all_that_its_model_does():
    legs = [{"series": CALL, "side": "buy", "ratio": 2}] * 2
    for fields in (order(), order(legs=legs, price="-1.5", firm="ALFA", remove_fee="0.5")):
        model, light = OrderModel.model_validate(fields), parse_event(fields)
        assert light.to_json() == model.to_json()
        assert light.as_model().model_dump() == model.model_dump()


def test_many_quotes_looked_up_at_once_are_those_found_one_by_one():
    dice, never_quoted = random.Random(2), "SPXW  210115C09900000"
    joined, scanned = QuoteHistory(""), QuoteHistory("")
    for start in range(0, 100, 20):
        events = [
            nbbo(
                start + dice.randrange(30), dice.choice((CALL, PUT)), f"{n}.00", bid_size=n or None
            )
            for n in range(dice.choice((1, 15)))
        ]
        wanted = [(s, ELEVEN + ts * 10**9) for s in (CALL, PUT, never_quoted) for ts in range(130)]
        for history in (joined, scanned):
            history.add(batch_of(events).quotes[0])
            history.forget(ELEVEN + (start - 5) * 10**9)
        joined.look_up(wanted)
        answers = [joined.latest(*pair) for pair in wanted]
        assert answers == [scanned.latest(*pair) for pair in wanted] and any(answers)
