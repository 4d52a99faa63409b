import hashlib
import random
from dataclasses import fields, replace

import pytest

from cleancross.investigation.chain import Entry, verify


def entry(number: int, *parents: Entry) -> Entry:
    draft = Entry(
        alert_id=f"alert{number % 3}",
        revision=1,
        action="noted",
        note=f"note {number}",
        actor="ann",
        via="console",
        at=number,
    )
    return draft.after({parent.hash: parent.height for parent in parents})


@pytest.fixture
def history() -> list[Entry]:
    """A chain that forks once, as when two analysts act at the same moment."""
    first = entry(1)
    left, right = entry(2, first), entry(3, first)
    joined = entry(4, left, right)
    return [first, left, right, joined, entry(5, joined)]


def test_a_history_verifies_in_any_row_order_and_with_repeated_rows(history):
    rows = history * 2
    random.Random(1).shuffle(rows)
    result = verify(rows)
    assert (result.entries, result.heads, result.problems) == (5, (history[-1].hash,), ())


def test_an_open_fork_has_two_heads(history):
    assert set(verify(history[:3]).heads) == {history[1].hash, history[2].hash}


@pytest.mark.parametrize("field", [field.name for field in fields(Entry)])
def test_an_edit_to_any_field_of_any_entry_is_found(history, field):
    for position, original in enumerate(history):
        value = getattr(original, field)
        edited = replace(
            original, **{field: value + {int: 1, str: "x", tuple: ("x",)}[type(value)]}
        )
        rows = [*history[:position], edited, *history[position + 1 :]]
        assert any("edited" in problem for problem in verify(rows).problems)


@pytest.mark.parametrize("position", range(4))
def test_a_removed_entry_is_found(history, position):
    removed = history.pop(position)
    assert f"{removed.hash[:12]} was removed" in verify(history).problems[0]


def test_an_edit_with_a_fresh_hash_is_found_by_the_next_entry(history):
    forged = replace(history[1], note="nothing to see")
    history[1] = replace(forged, hash=forged.digest())
    assert "removed or rewritten" in verify(history).problems[0]


def test_swapped_entries_are_found(history):
    one, other = history[3:]
    history[3:] = replace(one, height=other.height), replace(other, height=one.height)
    assert len(verify(history).problems) == 2


def test_an_entry_cannot_be_slipped_in_below_its_parent(history):
    slipped = entry(9).after({history[-1].hash: 0})
    assert "out of order" in verify([*history, slipped]).problems[0]


def test_only_an_anchor_shows_that_the_end_was_cut_off(history):
    head = history.pop().hash
    assert verify(history).problems == ()
    assert "cut short" in verify(history, [head]).problems[0]
    assert verify(history, [history[1].hash]).problems == ()


def test_the_stored_hash_format_does_not_drift():
    text = (
        '{"action":"noted","actor":"ann","alert_id":"alert1","assignee":"","at":1,"height":1,'
        '"note":"note 1","parents":[],"revision":1,"version":1,"via":"console"}'
    )
    assert replace(entry(1), version=1).digest() == hashlib.sha256(text.encode()).hexdigest()
    text = text.replace('"at":1,', '"at":1,"disposition":"",').replace('"version":1', '"version":2')
    assert entry(1).hash == hashlib.sha256(text.encode()).hexdigest()


def test_a_disposition_cannot_be_added_to_an_entry_from_before_there_were_any():
    old = replace(entry(1), version=1).after({})
    assert verify([old]).problems == ()
    assert "was edited" in verify([replace(old, disposition="no_breach")]).problems[0]
