"""Which of a store's classes and days some loads bear on."""

from collections.abc import Sequence
from datetime import date

from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER, day_start, trading_day
from cleancross.store.loads import Load
from cleancross.store.sql import Nanos, literal
from cleancross.store.store import Store

_WITH_SUBJECTS = "type IN ('cross', 'futures', 'order')"
_SHARED = f"""
SELECT class FROM feed_activity GROUP BY class
HAVING countIf({{own}}) > 0 AND countIf({_WITH_SUBJECTS}) > 0 AND class IN (
    SELECT class FROM feed_activity WHERE trading_day >= %(first)s AND NOT ({{own}})
    UNION ALL SELECT class FROM findings WHERE trading_day >= %(first)s
    UNION ALL SELECT class FROM alerts WHERE trading_day >= %(first)s
    UNION ALL SELECT class FROM order_passes WHERE trading_day >= %(first)s
    UNION ALL SELECT class FROM events WHERE trading_day < %(first)s AND (
        gtc OR type = 'listing' OR type IN ('position_list', 'cross') AND ts >= %(remembered)s))
"""


class Reach:
    def __init__(self, store: Store, loads: Sequence[Load]) -> None:
        self._store = store
        firsts = literal([0, *sorted(load.arrival for load in loads)])
        ends = literal([0, *sorted(load.arrival + load.count for load in loads)])
        self._own = f"arrival < {ends}[indexOf({firsts}, roundDown(toUInt64(arrival), {firsts}))]"

    def shared_classes(self, policy: Policy) -> set[str]:
        """Those in which these loads and the rest of the store can bear on each other."""
        (first,) = self._store.column(
            f"SELECT min(trading_day) FROM feed_activity WHERE {self._own}"
        )
        remembered = day_start(first) - max(policy.list_valid_for, policy.round_trip_window)
        parameters = {"first": first, "remembered": Nanos(max(remembered, 0))}
        return set(self._store.column(_SHARED.format(own=self._own), **parameters))

    def own_days(self, option_class: str) -> list[date]:
        return self._store.column(
            f"SELECT DISTINCT trading_day FROM feed_activity WHERE class = %(c)s AND {self._own} "
            "ORDER BY trading_day",
            c=option_class,
        )

    def days(self, option_class: str, policy: Policy) -> list[date]:
        """With later days that see these facts, and earlier ones whose gtc orders were open."""
        own_days = self.own_days(option_class)
        events = f"FROM events WHERE class = {literal(option_class)}"
        gtc = f"type = 'order' AND (venue, id) IN (SELECT venue, id {events} AND gtc)"
        (reaches,) = self._store.column(
            f"SELECT max(multiIf(type = 'listing' OR {gtc}, {FOREVER}, "
            "toUnixTimestamp64Nano(ts) + multiIf(type = 'position_list' OR kind = 'compression', "
            f"{policy.list_valid_for}, kind = 'rfc', {policy.round_trip_window}, 0))) "
            f"{events} AND trading_day IN %(days)s AND {self._own}",
            days=own_days,
        )
        with_subjects = self._store.column(
            "SELECT DISTINCT trading_day FROM feed_activity "
            f"WHERE class = %(c)s AND {_WITH_SUBJECTS}",
            c=option_class,
        )
        opened = self._store.column(
            f"SELECT DISTINCT arrayJoin(groupUniqArrayIf(trading_day, gtc)) {events} AND {gtc} "
            f"GROUP BY venue, id HAVING countIf({self._own}) > 0 OR (countIf(post_only) > 0 AND "
            "(argMax(may_rest, (ts, arrival)) OR max(trading_day) >= %(first)s))",
            first=own_days[0],
        )
        later = [day for day in with_subjects if own_days[0] < day <= trading_day(reaches)]
        earlier = [day for day in opened if day < own_days[-1]]
        return sorted({*own_days, *later, *earlier}.intersection(with_subjects))
