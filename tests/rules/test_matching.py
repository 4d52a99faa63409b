"""Unlinked futures are shared out lawfully if they can be, whatever order the trades come in."""

import random
from collections import Counter
from fractions import Fraction
from itertools import product

import pytest

from cleancross.engine import futures_matching, futures_sharing
from cleancross.engine.clock import Clock
from cleancross.engine.engine import Engine
from cleancross.engine.futures_matching import contested_span
from cleancross.model.policy import Policy
from cleancross.model.times import SECOND, trading_day
from cleancross.rules import hedge_sums
from cleancross.rules.catalogue import CROSS_CHECKS
from cleancross.rules.rulebook import Rulebook
from tests.support.events import at, batch_of, cross, futures, judge, party

MULTIPLIERS = {"ESH1": 50, "SPH1": 250}
ONLY_FUTURES = Rulebook({"checks_off": [c.name for c in CROSS_CHECKS if not c.waits_for_futures]})


def small_day(dice):
    """ALFA is always long, and the sizes are small enough to try every way of sharing."""
    crosses, trades = [], []
    for number in range(dice.randint(1, 3)):
        firms = dice.choice([["BRVO"], ["BRVO"], ["CHLI"], ["BRVO", "CHLI"]])
        contras = [party(firm, dice.choice([1, 1, 2, 5])) for firm in firms]
        size, ts = sum(each["quantity"] for each in contras), dice.randrange(0, 120, 30)
        crosses.append(cross(ts, f"X{number}", quantity=size, contras=contras, link_id=None))
    for number in range(dice.randint(2, 4)):
        symbol = dice.choice(["ESH1", "ESH1", "ESH1", "SPH1"])
        size = dice.choice([1, 2] if symbol == "SPH1" else [1, 2, 2, 3, 4, 6])
        fields = {"symbol": symbol, "buyer": dice.choice(["BRVO", "BRVO", "CHLI", None])}
        trades.append(futures(dice.randrange(0, 120, 30), f"F{number}", size, **fields))
    return crosses, [trade | {"link_id": None} for trade in trades]


def fits(future, crossed):
    buyers = [None, *(contra["firm"] for contra in crossed["contras"])]
    return abs(future["ts"] - crossed["ts"]) <= 60 * SECOND and future["buyer"] in buyers


def passes(crossed, drawn):
    drawn = [(future, contracts) for future, contracts in drawn if contracts]
    bought = Counter()
    for future, contracts in drawn:
        bought[future["buyer"]] += contracts * MULTIPLIERS[future["symbol"]]

    def near(exposure, side, slack):
        return (
            abs(exposure - side["quantity"] * 100) <= Fraction(side["quantity"] * 100, 10) + slack
        )

    if not drawn or not near(bought.total(), crossed["origin"], 0):
        return False
    contract = max(MULTIPLIERS[future["symbol"]] for future, _ in drawn)
    return None in bought or all(near(bought[c["firm"]], c, contract) for c in crossed["contras"])


def can_all_pass(crosses, trades):
    def ways(future):
        """It is used whole or not at all, since what is left counts against a cross."""
        choices = [range(future["quantity"] + 1 if fits(future, x) else 1) for x in crosses]
        return [way for way in product(*choices) if sum(way) in (0, future["quantity"])]

    return any(
        all(
            passes(x, zip(trades, (way[n] for way in sharing), strict=True))
            for n, x in enumerate(crosses)
        )
        for sharing in product(*map(ways, trades))
    )


def compare_with_brute_force(seed):
    crosses, trades = small_day(random.Random(seed))
    findings = judge(crosses + trades, rulebook=ONLY_FUTURES)
    assert "undetermined" not in {found.outcome for found in findings}, seed
    lawful = can_all_pass(crosses, trades)
    assert all(found.outcome == "pass" for found in findings) == lawful, seed
    by_id, used = {trade["trade_id"]: trade for trade in trades}, Counter()
    for found in findings:
        if found.check == "futures_quantity":
            crossed = next(x for x in crosses if x["cross_id"] == found.subject)
            drawn = [(by_id[f["trade_id"]], f["contracts"]) for f in found.evidence["futures"]]
            assert all(fits(future, crossed) for future, _ in drawn), seed
            assert passes(crossed, drawn) == (found.outcome == "pass"), seed
            used.update({future["trade_id"]: contracts for future, contracts in drawn})
    assert all(by_id[name]["quantity"] == contracts for name, contracts in used.items()), seed
    return lawful


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_every_cross_passes_exactly_when_brute_force_finds_a_way(first):
    assert 5 < sum(map(compare_with_brute_force, range(first, first + 100))) < 95


def busy_day(dice, size):
    events = []
    for number in range(size):
        ts, link = dice.randrange(size * 20), dice.choice([None, None, "L1", "L1", "L2"])
        origin, contra = dice.sample(["ALFA", "BRVO", "CHLI"], 2)
        sides = {"origin": party(origin), "contras": [party(contra)]}
        events.append(cross(ts, f"X{number}", link_id=link, **sides))
        trade = {"seller": origin, "buyer": dice.choice([contra, None]), "link_id": link}
        events.append(futures(ts + 2, f"F{number}", dice.choice([200, 200, 190, 400]), **trade))
    for event in dice.sample(events, size // 4):
        change = dice.choice([{"status": "busted"}, {"link_id": "L2"}, {"ts": at(size)}])
        events.append(event | change | {"revision": 1})
    return events


def said_last(first, events):
    """After the first step each event is its own, and every window has closed."""
    engine, findings = Engine(Policy(), ONLY_FUTURES), {}
    for step in (first, *([event] for event in events)):
        for found in engine.step(batch_of(step), Clock.settled(at(0))).findings:
            findings[found.key, found.check] = found
    return {name: found for name, found in findings.items() if not found.withdrawn}


@pytest.mark.parametrize("seed", range(4))
def test_arrival_order_changes_no_finding(seed):
    dice = random.Random(seed)
    events = busy_day(dice, 24)
    expected = {(f.key, f.check): f for f in judge(events, rulebook=ONLY_FUTURES)}
    assert said_last([], dice.sample(events, len(events))) == expected


def test_a_long_link_in_balance_revises_only_the_crosses_near_a_new_future():
    events = [
        event
        for n in range(120)
        for event in (cross(n * 10, f"X{n}"), futures(n * 10 + 2, f"F{n}"))
    ]
    late = futures(605, "LATE", 1)
    engine = Engine(Policy(), ONLY_FUTURES)
    engine.step(batch_of(events), Clock.settled(at(0)))
    revised = {f.subject for f in engine.step(batch_of([late]), Clock.settled(at(0))).findings}
    assert 5 < len(revised) < 15
    expected = {(f.key, f.check): f for f in judge([*events, late], rulebook=ONLY_FUTURES)}
    assert said_last(events[:220], [*events[220:], late]) == expected


@pytest.mark.parametrize("seed", range(4))
def test_the_contested_span_is_enough_to_match_a_cross(seed):
    events = [
        e | {"link_id": None} for e in busy_day(random.Random(seed), 30) if "revision" not in e
    ]
    events = [e | {"ts": at(0) + (e["ts"] - at(0)) * 4} for e in events]
    whole, sizes = judge(events, rulebook=ONLY_FUTURES), set()
    times = sorted(event["ts"] for event in events if event["type"] == "futures")
    for crossed in [event for event in events if event["type"] == "cross"][:6]:
        since, until = contested_span(times, crossed["ts"], crossed["ts"], 60 * SECOND)
        part = [event for event in events if since <= event["ts"] <= until]
        sizes.add(len(part))
        own = [f for f in judge(part, rulebook=ONLY_FUTURES) if f.subject == crossed["cross_id"]]
        assert own == [found for found in whole if found.subject == crossed["cross_id"]]
    assert min(sizes) < len(events)


def test_a_search_that_is_cut_short_accuses_no_one(monkeypatch):
    events = [cross(link_id=None), cross(1, "X2", link_id=None)]
    events += [futures(2, f"F{n}", size, link_id=None) for n, size in enumerate((700, 390))]

    def quantities():
        findings = judge(events, rulebook=ONLY_FUTURES)
        return {found.outcome for found in findings if found.check == "futures_quantity"}

    assert quantities() == {"pass"}
    monkeypatch.setattr(futures_sharing, "_STEPS_A_SEARCH", 1)
    assert quantities() == {"pass", "undetermined"}


def test_a_shortage_is_certain_however_many_crosses_compete():
    events = [cross(n / 10, f"X{n}", link_id=None) for n in range(100)]
    events += [futures(n / 10, f"F{n}", link_id=None) for n in range(50)]
    findings = judge(events, rulebook=ONLY_FUTURES)
    present = Counter(found.outcome for found in findings if found.check == "futures_present")
    assert present.keys() == {"pass", "fail"} and present["pass"] >= 50


def untidy_trade(dice, number, crosses_share):
    """Mostly on one link, mostly in time order, and now and then wrong in some way."""
    ts = number * 20 + dice.choice([0] * 8 + [-100, -2_000, 300])
    link = dice.choice(["L1", "L1", None])
    if dice.random() < crosses_share:
        call = "50.50" if number % 90 < 70 else "450.50"
        contras = [party(dice.choice(["BRVO", "BRVO", "CHLI"]))]
        return cross(ts, f"X{number}", call, link_id=link, contras=contras)
    odd = dice.choice(
        [
            *[{}] * 10,
            *({"buyer": firm} for firm in ("CHLI", "DLTA", None)),
            *({"symbol": symbol} for symbol in ("SPH1", "ESZ0")),
            {"price": "4120.25"},
            {"reported_at": at(ts + 90_000)},
        ]
    )
    return futures(ts, f"F{number}", link_id=link, **odd)


@pytest.mark.parametrize("crosses_share", [0.15, 0.5, 0.85])
def test_matches_kept_up_trade_by_trade_are_those_made_at_once(monkeypatch, crosses_share):
    for module in (hedge_sums, futures_matching):
        monkeypatch.setattr(module, "MOST_LISTED", 4)
    dice, held, seen = random.Random(7), [], set()
    matcher = futures_matching.FuturesMatcher(Policy(), Rulebook(), trading_day(at(0)))
    for number in range(160):
        held += [batch_of([untidy_trade(dice, number, crosses_share)]).records[0].event]
        matcher.add(held[-1])
        if dice.random() < 0.15:
            matcher.remove(held.pop(dice.randrange(len(held))))
        matcher.rematch()
        fresh = matcher.emptied()
        for trade in held if number % 4 == 0 else ():
            fresh.add(trade)
        for trade in fresh.rematch():
            if trade.type == "cross":
                match = matcher.match(trade)
                assert match == fresh.match(trade)
                seen |= {name for name, value in vars(match.hedge or match).items() if value}
    assert seen >= {"misfits", "wrong_shares", "not_trading", "not_reported_in_time", "off_price"}
