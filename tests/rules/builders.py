"""Shorthand for asking one check about one subject."""

from cleancross.judging.batch import judge as judge_batches
from cleancross.model.policy import Policy
from cleancross.model.times import NEW_YORK, parse_time
from cleancross.rules.rulebook import Rulebook
from tests.support.events import CALL, ELEVEN, PUT, batch_of, cross, judge, party

HIGH_CALL = "SPXW  210115C03750000"
HIGH_PUT = "SPXW  210115P03750000"
FLEX_CALL = "4SPX  210115C03700000"
ACME = "ACME  210219C00050000"


def new_york(text):
    return parse_time(text, NEW_YORK)


def after(seconds, nanoseconds=0):
    return ELEVEN + seconds * 10**9 + nanoseconds


def leg(series, side="buy", price=None, ratio=1):
    return {"series": series, "side": side, "ratio": ratio} | ({"price": price} if price else {})


def combo_legs(root, call="2.10", put="1.80"):
    return [
        leg(f"{root:<6}210120C00024000", "buy", call),
        leg(f"{root:<6}210120P00024000", "sell", put),
    ]


def listing(penny, ts=-86_400, option_class="ACME"):
    return {"type": "listing", "ts": after(ts), "class": option_class, "penny": penny}


def position_list(firm, call=None, put=None, ts=None):
    held = [{"series": s, "quantity": n} for s, n in ((CALL, call), (PUT, put)) if n is not None]
    return {"type": "position_list", "ts": ts or after(-3600), "firm": firm, "positions": held}


def compression(origin="close close", contra="close close", quantity=100, **more):
    """ALFA buys the call and sells the put. Effects are words, or None if not given."""
    parties = {
        "origin": party("ALFA", quantity, effects=origin and origin.split()),
        "contras": [party("BRVO", quantity, effects=contra and contra.split())],
    }
    return cross(**{"kind": "compression", "link_id": None, **parties, **more})


def finding(check, events, subject="X1", rulebook=None, **policy):
    found = judge(events, Policy(**policy), Rulebook(rulebook))
    return next((f for f in found if (f.subject, f.check) == (subject, check)), None)


def outcome(check, events, subject="X1", rulebook=None, **policy):
    """An order's pass is only counted, so it is told from 'absent' by the count."""
    with judge_batches([batch_of(events)], Policy(**policy), Rulebook(rulebook)) as results:
        assert list(results.rejects()) == []
        for found in results.findings():
            if (found.subject, found.check) == (subject, check):
                return found.outcome
        counted = any(passed.check == check for passed in results.passes)
        return "pass" if counted and subject.startswith("O") else "absent"
