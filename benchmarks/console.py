"""How long the console's pages take on a large store.

A simulated day is judged into an embedded store, which SQL then fills to 50 million quotes on that
day, 500,000 order events and 100,000 more findings. Half of those findings fail, each as an alert
of its own, a tenth are undetermined, and a fifth of the alerts have a case. The cross whose page is
timed has 500,000 quotes in each leg. Each page is fetched over HTTP, once cold and then nine times.

Then the API's list of alerts is paged from end to end, while another thread stores new ones.
"""

import json
import statistics
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from urllib.request import urlopen

from benchmarks.bench import Bench
from benchmarks.measure import BenchmarkFailed
from benchmarks.report import Table
from cleancross.console.server import serve_in_background
from cleancross.investigation.chain import Entry
from cleancross.judging.files import check_files
from cleancross.model.times import parse_time
from cleancross.settings import Settings
from cleancross.simulator import TINY, simulate
from cleancross.simulator.writing import write_folder
from cleancross.store import Store, open_store

DAY = date(2021, 1, 6)
OPEN, SESSION = parse_time("2021-01-06T09:30:00-05:00"), 390 * 60 * 10**9
SERIES = 20_000
PAGE = 500

_QUOTES = """
INSERT INTO quotes
    (trading_day, class, venue, series, ts, arrival, bid_e4, ask_e4, bid_size, ask_size)
SELECT %(day)s, 'SPX', '', {series},
    fromUnixTimestamp64Nano(toInt64(%(open)s + number % %(each)s * intDiv(%(session)s, %(each)s))),
    number, 500000 + number % 7 * 500 AS bid, bid + 6000, 1 + number % 90, 1 + number % 70
FROM numbers(%(rows)s)"""
_CHAIN = "concat('SPXW  210319C', leftPad(toString(intDiv(number, %(each)s) * 100), 8, '0'))"
_LEGS = "%(legs)s[intDiv(number, %(each)s) + 1]"

# Copies of the simulated day's own rows, under new names and spread over the session.
_MOMENT = "fromUnixTimestamp64Nano(toInt64(%(open)s + intHash64(n) % %(session)s))"
_COPIES = """
INSERT INTO {table} SELECT * EXCEPT (n, turn) REPLACE ({changes}, {moment} AS ts)
FROM (
    SELECT t.*, number AS n FROM numbers(%(rows)s) AS copies
    JOIN (SELECT *, row_number() OVER () - 1 AS turn FROM {table}
        WHERE trading_day = %(day)s AND {where}) AS t ON number % %(originals)s = t.turn
)"""
_KEY = "lower(hex(substring(sipHash128(n), 1, 10)))"
_NEW_ALERTS = """
INSERT INTO alerts SELECT * REPLACE (
    lower(hex(substring(sipHash128(generateUUIDv4()), 1, 10))) AS alert_id,
    now64(9) AS raised_at, now64(9) AS stored_at
) FROM alerts LIMIT 20"""


def run(bench: Bench) -> Iterator[Table]:
    folder = bench.scratch()
    write_folder(simulate(**TINY), folder / "day", "jsonl")
    with open_store(str(folder / "store"), Settings()) as store:
        with check_files([folder / "day"], Settings(), store=store):
            pass
        (alert,) = store.query(
            "SELECT alert_id, series, firms FROM alert_queue WHERE class = 'SPX' AND "
            "trading_day = %(day)s AND has(checks, 'nbbo') ORDER BY ts DESC LIMIT 1",
            day=DAY,
        )
        order = store.column("SELECT alert_id FROM alert_queue WHERE checks = ['post_only']")[0]
        _fill_quotes(store, bench.scaled(50_000_000), alert["series"])
        _fill_findings(store, bench.scaled(100_000, 100), bench.scaled(500_000))
        _fill_cases(store, bench.scaled(10_000))
        quotes, findings, alerts = (
            store.column(f"SELECT count() FROM {table}")[0]
            for table in ("quotes", "current_findings", "alert_queue")
        )
        table = Table(
            f"The console on {quotes:,} quotes, {findings:,} findings and {alerts:,} alerts",
            ["Page", "First, s", "Median, s", "Slowest of 9, s", "CPU, s"],
        )
        firm = alert["firms"][0]
        pages = {
            "Queue": "/",
            "Queue, by firm and check": f"/?firm={firm}&check=nbbo",
            "Queue, undetermined": "/?tab=undetermined",
            "Queue, grouped by cause": "/?group=cause",
            "Queue, by likelihood": "/?order=likelihood",
            "API, 100 alerts": "/api/v1/alerts",
            "API, 100 findings": "/api/v1/findings",
            "A cross's alert": f"/alerts/{alert['alert_id']}",
            "An order's alert": f"/alerts/{order}",
            "Search by firm": f"/search?q={firm}",
        }
        with serve_in_background(store, Settings(), "127.0.0.1:0") as url:
            for name, path in pages.items():
                first, cpu = _seconds(url + path), time.process_time()
                later = [_seconds(url + path) for _ in range(9)]
                cpu, median = (time.process_time() - cpu) / 9, statistics.median(later)
                table.add(name, first, median, max(later), cpu)
            paging = _page_through(store, url)
    yield table
    yield paging


def _page_through(store: Store, url: str) -> Table:
    before = set(store.column("SELECT alert_id FROM alert_queue"))
    stop, seen, seconds, cursor = threading.Event(), [], [], ""

    def keep_storing() -> None:
        while not stop.wait(0.5):
            store.query(_NEW_ALERTS)

    writer = threading.Thread(target=keep_storing)
    writer.start()
    try:
        while cursor is not None:
            start = time.perf_counter()
            query = f"queue=all&status=any&limit={PAGE}" + f"&cursor={cursor}" * bool(cursor)
            with urlopen(f"{url}/api/v1/alerts?{query}") as response:
                page = json.load(response)
            seconds.append(time.perf_counter() - start)
            seen += [alert["alert_id"] for alert in page["items"]]
            cursor = page["next"]
    finally:
        stop.set()
        writer.join()
    skipped, repeated = len(before - set(seen)), len(seen) - len(set(seen))
    if skipped or repeated:
        raise BenchmarkFailed(f"paging skipped {skipped:,} alerts and repeated {repeated:,}")
    table = Table(
        f"Paging {len(before):,} alerts through the API, {PAGE} at a time, while more arrive",
        ["Pages", "New alerts met", "Skipped", "Repeated", "Median, s", "Slowest, s"],
    )
    new = len(seen) - len(before)
    table.add(len(seconds), new, skipped, repeated, statistics.median(seconds), max(seconds))
    return table


def _seconds(url: str) -> float:
    start = time.perf_counter()
    with urlopen(url) as response:
        response.read()
    return time.perf_counter() - start


def _fill_quotes(store: Store, rows: int, legs: list[str]) -> None:
    times = {"day": DAY, "open": OPEN, "session": SESSION}
    each = max(rows // 100, 1)
    dense = each * len(legs)
    store.query(_QUOTES.format(series=_LEGS), **times, legs=legs, each=each, rows=dense)
    each = max(rows // SERIES, 1)
    store.query(_QUOTES.format(series=_CHAIN), **times, each=each, rows=rows - dense)


def _fill_findings(store: Store, findings: int, orders: int) -> None:
    def copy(table: str, where: str, rows: int, changes: str) -> None:
        given = {"day": DAY, "open": OPEN, "session": SESSION, "rows": rows}
        own = f"SELECT count() FROM {table} WHERE trading_day = %(day)s AND {where}"
        sql = _COPIES.format(table=table, where=where, changes=changes, moment=_MOMENT)
        store.query(sql, **given, originals=store.column(own, day=DAY)[0])

    outcome = "['fail', 'undetermined', 'pass'][1 + (n % 10 >= 5) + (n % 10 >= 6)] AS outcome"
    copy("findings", "outcome = 'fail' AND decision = ''", findings, f"{_KEY} AS key, {outcome}")
    copy("alerts", "true", findings // 2, f"{_KEY} AS alert_id")
    renamed = "concat('copy-', toString(n)) AS id, n AS arrival"
    copy("events", "type = 'cross'", findings, renamed)
    copy("events", "type = 'order' AND status != 'resting'", orders, renamed)


def _fill_cases(store: Store, cases: int) -> None:
    entries: list[Entry] = []
    for key in store.column("SELECT alert_id FROM alert_queue LIMIT %(cases)s", cases=cases):
        for action in ("investigating", "closed"):
            draft = Entry(alert_id=key, revision=1, action=action, actor="ann", via="", at=OPEN)
            if action == "closed":
                draft = replace(draft, disposition="breach" if key < "4" else "no_breach")
            entries.append(draft.after({entry.hash: entry.height for entry in entries[-1:]}))
    store.insert_rows("case_history", [entry.as_json() for entry in entries])
