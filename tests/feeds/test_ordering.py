"""However files are ordered and however large, events come in time order, ties as read."""

import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cleancross.feeds import ordering, text
from cleancross.feeds.files import find_sources
from cleancross.feeds.tables import parquet
from cleancross.judging.batch import time_span
from tests.support.events import CALL, PUT, book, nbbo, order


@pytest.fixture(autouse=True)
def everything_small(monkeypatch):
    monkeypatch.setattr(ordering, "BATCH_QUOTES", 40)
    monkeypatch.setattr(ordering, "_SMALLEST_PIECE", 7)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 16)
    monkeypatch.setattr(text, "BLOCK_BYTES", 8_000)


def streams(batches):
    """The time and serial number of each event, for each stream in which ties matter."""
    found, newest = {}, 0
    for batch in batches:
        assert not batch.rejects
        if span := time_span(batch):
            assert span[0] >= newest
            newest = span[1]
        for record in batch.records:
            found.setdefault("order", []).append((record.event.ts, record.event.quantity))
        for quotes in batch.quotes:
            assert set(quotes.sampled_flags) <= {quotes.feed == "book"}
            serials = (quotes.bid // 10_000).tolist()
            found.setdefault(quotes.feed, []).extend(zip(quotes.ts.tolist(), serials, strict=True))
    return found


@pytest.mark.parametrize("memory", [0, 10**9])
@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_files_comes_out_sorted_and_stable(tmp_path, monkeypatch, seed, memory):
    monkeypatch.setattr(ordering, "MEMORY_BYTES", memory)
    rng, expected, serial = random.Random(seed), {}, 0
    for number in range(5):
        is_parquet, events = rng.random() < 0.5, []
        jitter = rng.choice([0, 3, 40])
        for step in range(150):
            serial += 1
            ts, series = step // 4 + rng.randint(0, jitter), rng.choice([CALL, PUT])
            choices = [
                nbbo(ts, series, serial),
                book(ts, series, serial, sampled=True),
                order(ts, quantity=serial),
            ]
            events.append(choices[0] if is_parquet else rng.choice(choices))
            expected.setdefault(events[-1]["type"], []).append((events[-1]["ts"], serial))
        path = tmp_path / str(number)
        if is_parquet:
            pq.write_table(pa.Table.from_pylist(events), path, row_group_size=rng.choice([10, 50]))
        else:
            path.write_text("\n".join(map(json.dumps, events)))
    expected = {kind: sorted(pairs) for kind, pairs in expected.items()}
    sources = find_sources([tmp_path])
    assert streams(ordering.merged(sources)) == expected


def test_sorted_parquet_is_not_copied_or_read_far_ahead(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering.Spool, "add", None)
    table = pa.Table.from_pylist([nbbo(n) for n in range(1_000)])
    pq.write_table(table, tmp_path / "quotes", row_group_size=500)
    batches = list(ordering.merged(find_sources([tmp_path])))
    assert sum(batch.quote_count for batch in batches) == 1_000
    assert max(batch.quote_count for batch in batches) < 100
