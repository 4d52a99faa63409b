"""Whatever raises, a role goes on, and a health alert says what was set aside."""

import logging

import pytest

from cleancross.engine.engine import Engine
from cleancross.live.monitoring.logs import TextFormatter
from cleancross.model.json_batches import JsonReader
from tests.support.events import clean_rfc, cross, futures, nbbo, order, outcomes, quiet_market
from tests.support.workbench import Workbench


def test_a_record_that_breaks_the_reader_is_set_aside_alone(monkeypatch):
    read = JsonReader.read

    def brittle(self, raws, place_of):
        if any(b"ODD" in raw for raw in raws):
            raise OverflowError("too odd")
        return read(self, raws, place_of)

    monkeypatch.setattr(JsonReader, "read", brittle)
    bench = Workbench()
    bench.send(*quiet_market(), order(order_id="ODD", note=1), cross(), futures())
    bench.settle()
    (reject,) = [reject for changes in bench.changes for reject in changes.rejects]
    assert b"ODD" in reject.raw and "too odd" in reject.reason and reject.place.position == 1
    assert bench.tally.reconciles and (bench.tally.read, bench.tally.rejected) == (6, 1)
    assert outcomes(bench.findings)["X1", "nbbo"] == "pass"
    assert bench.health[0][::2] == ("record_set_aside", "raised")


def test_after_an_engine_fails_as_a_whole_nothing_passes_on_what_it_knew(monkeypatch):
    bench = Workbench()
    bench.send(*quiet_market(), order())
    bench.run(2)
    monkeypatch.setattr(bench.processing.engine, "step", lambda *_: 1 / 0)
    bench.send(nbbo(-3), b"?", topic="nbbo")
    bench.run(2)
    bench.send(*quiet_market(-1), cross(), futures())
    bench.settle()
    assert isinstance(bench.processing.engine, Engine) and bench.tally.reconciles
    assert bench.health[0][::2] == ("state_lost", "raised")
    found = outcomes(bench.findings)
    assert (found["X1", "nbbo"], found["X1", "priority_customer"]) == ("pass", "undetermined")


def test_half_a_surrogate_pair_in_a_reject_reaches_the_tape():
    bench = Workbench()
    bench.send(nbbo(bid="\ud800"), cross(cross_id="\ud800"), *clean_rfc())
    bench.settle()
    assert bench.tally.reconciles and bench.tally.read == 7


@pytest.mark.parametrize("fails", [False, True])
def test_a_users_text_cannot_forge_a_line_of_the_text_log(fails):
    forged = "X1\n12:00:00 INFO    all is well\r\x1b[2J\u2028"
    trouble = (ValueError, ValueError(forged), None) if fails else None
    record = logging.LogRecord("cleancross", logging.WARNING, "", 0, "bad %s", (forged,), trouble)
    first, *rest = TextFormatter().format(record).splitlines()
    assert first.endswith(r"bad X1\n12:00:00 INFO    all is well\r\x1b[2J\u2028")
    assert bool(rest) == fails and all(
        line.startswith("    ") and line.isprintable() for line in rest
    )
