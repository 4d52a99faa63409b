"""If our own code raises on a record, that record alone is set aside."""

import dataclasses
import json

import pytest

import cleancross
from cleancross.engine.futures_matching import FuturesMatcher
from cleancross.engine.market_state import MarketState
from cleancross.engine.order_book import OrderBook
from cleancross.model import json_batches
from cleancross.rules import catalogue
from tests.engine.driver import Driver
from tests.support.events import PUT, batch_of, clean_rfc, cross, futures, nbbo, order

pytestmark = pytest.mark.logs_errors

ODD = cross(200, "ODD", link_id="L2")
EVENTS = [*clean_rfc(), order(price="1.00"), ODD, futures(201, "F2", link_id="L2")]


def is_odd(subject):
    return "ODD" in repr(subject)


def raising_on_odd(function):
    def guarded(*arguments):
        return 1 / 0 if any(map(is_odd, arguments)) else function(*arguments)

    return guarded


def break_first(monkeypatch, checks, part):
    first, *rest = getattr(catalogue, checks)
    broken = dataclasses.replace(first, **{part: raising_on_odd(getattr(first, part))})
    monkeypatch.setattr(catalogue, checks, (broken, *rest))
    return first.name


def run_on(events):
    run = Driver()
    run.step(*events, to=300)
    return run


def assert_set_aside(run, event):
    (reject,) = run.every("rejects")
    assert reject.set_aside and "ZeroDivisionError" in reject.reason
    assert json.loads(reject.raw) == event and run.tally[2] == 1


def of_others(run, *names):
    return {name: finding for name, finding in run.findings.items() if name[0] not in names}


@pytest.mark.parametrize("part", ["judge", "applies", "cites"])
def test_a_cross_on_which_a_check_raises_can_be_sent_again(monkeypatch, part):
    expected = run_on(EVENTS)
    check = break_first(monkeypatch, "CROSS_CHECKS", part)
    run = run_on(EVENTS)
    assert_set_aside(run, ODD)
    assert run.outcomes["ODD", check] == "undetermined"
    assert of_others(run, "ODD") == of_others(expected, "ODD")
    monkeypatch.undo()
    run.step(ODD)
    assert run.findings == expected.findings and run.tally == (*expected.tally[:2], 1)


@pytest.mark.parametrize("part", ["judge", "applies", "cites"])
def test_an_order_on_which_a_check_raises(monkeypatch, part):
    expected, odd = run_on(EVENTS), order(5, "ODD!", "1.01")
    monkeypatch.setitem(globals(), "is_odd", lambda subject: "ODD!" in repr(subject))
    check = break_first(monkeypatch, "ORDER_CHECKS", part)
    run = run_on([*EVENTS, odd])
    assert_set_aside(run, odd)
    assert run.outcomes["ODD!", check] == "undetermined"
    assert of_others(run, "ODD!") == expected.findings and run.passes == expected.passes
    assert [request.orders for request in run.step(odd).rejudge_requests] == [True]


@pytest.mark.parametrize("method", ["add", "rematch"])
def test_a_future_that_breaks_the_matcher_is_no_breach_of_its_cross(monkeypatch, method):
    odd = futures(201, "ODD", link_id="L2")
    events = [*clean_rfc(), cross(200, "X2", link_id="L2"), odd]
    expected, add, rematch = run_on(events), FuturesMatcher.add, FuturesMatcher.rematch
    spoilt = []

    def adding(matcher, trade):
        spoilt.extend([matcher] * is_odd(trade))
        return 1 / 0 if method == "add" and is_odd(trade) else add(matcher, trade)

    monkeypatch.setattr(FuturesMatcher, "add", adding)
    monkeypatch.setattr(FuturesMatcher, "rematch", lambda m: 1 / 0 if m in spoilt else rematch(m))
    run = run_on(events)
    assert_set_aside(run, odd)
    assert run.outcomes["X2", "futures_present"] == "undetermined"
    assert run.outcomes["ODD", "futures_orphan"] == "undetermined"
    assert of_others(run, "X2", "ODD") == of_others(expected, "X2", "ODD")
    assert not run.step(to=400).rejects


def test_an_order_that_cannot_be_taken_in(monkeypatch):
    monkeypatch.setattr(OrderBook, "add", raising_on_odd(OrderBook.add))
    odd = order(5, "ODD", "1.00")
    run = run_on([*clean_rfc(), odd])
    assert_set_aside(run, odd)
    assert (run.outcomes["ODD", "increment"], run.passes) == ("undetermined", {})


@pytest.mark.parametrize("when", [100, 201, 300])
def test_a_cross_that_the_store_refuses_is_undetermined_until_it_is_sent_again(when):
    expected, run = run_on(EVENTS), Driver()
    run.step(*EVENTS, to=when)
    run.step(unstored=[ODD])
    run.step(to=400)
    assert {o for (name, _), o in run.outcomes.items() if name == "ODD"} == {"undetermined"}
    assert "no room" in run.findings["ODD", "nbbo"].reason and not run.every("rejects")
    assert of_others(run, "ODD", "F2") == of_others(expected, "ODD", "F2")
    assert run.outcomes["F2", "futures_orphan"] == "undetermined"
    run.step(ODD)
    assert run.findings == expected.findings


@pytest.mark.parametrize("when", [0, 300])
def test_an_order_that_the_store_refuses_is_not_counted_as_a_pass(when):
    odd, run = order(5, "ODD", "1.00"), Driver()
    run.step(*clean_rfc(), odd, to=when)
    run.step(unstored=[odd])
    run.step(to=400)
    assert (run.outcomes["ODD", "increment"], run.passes) == ("undetermined", {})


def test_a_quote_that_cannot_be_taken_in_spoils_no_other(monkeypatch):
    add = MarketState.add_quotes
    monkeypatch.setattr(
        MarketState, "add_quotes", lambda m, q: 1 / 0 if (q.bid == 70_000).any() else add(m, q)
    )
    run = run_on([nbbo(-9, PUT, "7.00"), *clean_rfc()])
    (reject,) = run.every("rejects")
    assert reject.set_aside and json.loads(reject.raw)["bid"] == "7.00"
    assert run.outcomes["X1", "nbbo"] == "pass"


def test_a_record_on_which_the_reader_raises(monkeypatch):
    monkeypatch.setattr(json_batches, "parse_event", raising_on_odd(json_batches.parse_event))
    batch = batch_of(EVENTS)
    assert [(r.set_aside, json.loads(r.raw)) for r in batch.rejects] == [(True, ODD)]
    assert len(batch.records) + batch.quote_count == len(EVENTS) - 1


def test_check_reports_the_record_and_exits_with_3(monkeypatch, tmp_path):
    break_first(monkeypatch, "CROSS_CHECKS", "applies")
    path = tmp_path / "events.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in EVENTS))
    report = cleancross.check(path)
    assert report.exit_code == 3 and report.tally.reconciles
    assert [reject.place.position for reject in report.rejects] == [EVENTS.index(ODD) + 1]
    assert {finding.subject for finding in report.undetermined} == {"ODD"}
