"""The state that a new engine needs from the archive, to go on where another left off."""

from datetime import timedelta

from cleancross.model.changes import Rejudged, Seed
from cleancross.model.findings import Subject, subject_fields
from cleancross.model.packing import pack_quotes, pack_record
from cleancross.model.policy import Policy
from cleancross.model.records import Record
from cleancross.model.times import FOREVER, day_end, day_start, trading_day
from cleancross.store.archive.lookups import stored_subjects
from cleancross.store.archive.quotes import day_quotes
from cleancross.store.archive.reader import Reader, span
from cleancross.store.sql import Nanos
from cleancross.store.store import Store


def newest_by_class(store: Store, before: int) -> dict[str, int]:
    """Every class in the archive, with the time of its last event. Reference data may be dated
    ahead, so a class that has nothing else gets 0."""
    rows = store.query(
        "SELECT class, maxIf(last_ts, feed != 'reference' AND last_ts < %(before)s) AS ts "
        "FROM feed_activity GROUP BY class ORDER BY class",
        before=Nanos(before),
    )
    return {row["class"]: row["ts"] for row in rows}


def seed_of(store: Store, option_class: str, up_to: int, days: int, policy: Policy) -> Seed:
    """The market as it stood at `up_to`, all that came after, and `days` trading days of trades."""
    reader, today = Reader(store, option_class), trading_day(up_to)
    open_from = day_start(today - timedelta(days - 1))
    events = f"FROM events WHERE {reader.own}"
    this_day, ever = span(day_start(today), FOREVER), span(0, FOREVER)
    listed = span(open_from - policy.list_valid_for, FOREVER)
    lasting = f"(venue, id) IN (SELECT venue, id {events} AND gtc)"
    resting = (
        f"SELECT venue, id {events} AND type = 'order' AND ({this_day} OR {lasting}) "
        f"GROUP BY venue, id HAVING argMax(may_rest, (ts, arrival)) OR max(ts) > %(up_to)s"
    )
    signs_of_life = (
        f"SELECT type, kind, venue, max(ts) {events} AND type IN ('order', 'heartbeat') "
        f"AND {span(day_start(today), up_to)} GROUP BY type, kind, venue"
    )
    wanted = (
        f"type IN ('cross', 'futures') AND {span(open_from, FOREVER)}",
        f"(type = 'position_list' OR kind LIKE 'compression%') AND {listed}",
        f"type = 'listing' AND ts >= (SELECT max(ts) {events} AND type = 'listing' "
        f"AND {span(0, open_from)})",
        f"type = 'order' AND ({this_day} OR {lasting}) AND (venue, id) IN ({resting})",
        f"{this_day} AND (type, kind, venue, ts) IN ({signs_of_life})",
        "type = 'heartbeat' AND ts > %(up_to)s",
    )
    found = reader.records(f"{ever} AND (({') OR ('.join(wanted)}))", up_to=Nanos(up_to))
    records = [record for _, record in found]
    quoted = store.query(
        f"SELECT DISTINCT trading_day, venue, series FROM quotes WHERE {reader.own} "
        "AND trading_day >= %(today)s ORDER BY trading_day",
        today=today,
    )
    quotes = []
    for day in dict.fromkeys(row["trading_day"] for row in quoted):
        series = [(row["venue"], row["series"]) for row in quoted if row["trading_day"] == day]
        quotes += day_quotes(reader, day, {name: [(up_to, day_end(day))] for name in series}, {})
    return Seed(
        up_to=up_to,
        records=list(map(pack_record, records)),
        quotes=list(map(pack_quotes, quotes)),
        subjects=_subjects(store, option_class, open_from, records),
    )


def _subjects(
    store: Store, option_class: str, open_from: int, records: list[Record]
) -> list[Rejudged]:
    """What has been said of them, so that it is not said again and alert revisions go on rising."""
    stored = stored_subjects(store, option_class, open_from, FOREVER)
    orders = [r.event for r in records if r.event.type == "order" and r.event.ts < open_from]
    names = {("order", order.venue, order.order_id) for order in orders}
    for day in sorted({trading_day(order.ts) for order in orders}):
        for key, each in stored_subjects(store, option_class, day_start(day), day_end(day)).items():
            about = each.alert or each.findings[0]
            if (about.subject_type, about.venue, about.subject) in names:
                stored.setdefault(key, each)
    return [
        Rejudged(Subject(**subject_fields(said)), (), findings, alert)
        for findings, alert in stored.values()
        if (said := findings[0] if findings else alert)
    ]
