"""One cross in detail. An order or futures trade with an alert opens here too."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.timeseries import Panel
from grafana_foundation_sdk.models.common import LineInterpolation

from dashboards.source.panels import (
    CROSS_UID,
    LINK_COLUMNS,
    board,
    dots,
    fixed_colour,
    lines,
    linked,
    rows,
)
from dashboards.source.queries import IN_DAYS, Sql, choice, choices

_FINDINGS = f"current_findings WHERE {IN_DAYS} AND key = ${{subject:singlequote}}"

# Aggregates, so that the answer has one row even when nothing is chosen.
_CHOSEN = f"""
    (SELECT (any(trading_day), any(toString(class)), any(toString(venue)), any(subject), any(ts),
        any(toString(subject_type))) FROM {_FINDINGS}) AS chosen,
    chosen.1 AS its_day, chosen.2 AS its_class, chosen.3 AS its_venue, chosen.4 AS its_id,
    chosen.5 AS its_time, chosen.6 AS its_type"""
_LEG = "unhex(${leg:singlequote})"
_THAT_DAY = "class = its_class AND trading_day = its_day"
_ITS_EVENTS = f"events WHERE {_THAT_DAY} AND type = its_type AND venue = its_venue AND id = its_id"


def dashboard() -> Dashboard:
    subjects = f"""
        SELECT key, concat(any(subject), ' ', any(venue), ' ', formatDateTime(any(ts), '%F %T'))
        FROM current_findings
        WHERE {IN_DAYS} AND $__timeFilter_ms(ts) AND (subject_type = 'cross' OR outcome != 'pass')
        GROUP BY key ORDER BY any(ts) DESC, key LIMIT 5000"""
    legs = f"""
        SELECT DISTINCT hex(leg), leg
        FROM (SELECT arrayJoin(series) AS leg FROM {_FINDINGS}) ORDER BY leg"""
    panels = [
        linked(
            rows(
                "Subject",
                "Click it to zoom in on the minute either side.",
                f"""
                SELECT DISTINCT subject, subject_type AS type, ts AS traded, class, venue,
                    arrayStringConcat(firms, ', ') AS parties, {LINK_COLUMNS}
                FROM {_FINDINGS}""",
            ).height(4)
        ),
        rows(
            "Checks",
            "Each condition of the rule, failures first.",
            f"""
            SELECT check, outcome, advisory, marginal, rule, reason, rulebook FROM {_FINDINGS}
            ORDER BY indexOf(['fail', 'undetermined', 'pass'], toString(outcome)), check""",
            coloured=("outcome",),
        ).height(12),
        _market_of_a_leg(),
        rows(
            "Futures nearby",
            "Every report of futures on its link that day, and of any within a minute. "
            "The checks say which were matched.",
            f"""
            WITH {_CHOSEN}
            SELECT DISTINCT ts AS traded, dateDiff('millisecond', its_time, ts) / 1000 AS seconds,
                id AS trade, series[1] AS symbol,
                {_unquoted("body", "quantity")} AS quantity,
                JSONExtractString(body, 'buyer') AS buyer,
                JSONExtractString(body, 'seller') AS seller, link_id AS link, status, revision
            FROM events
            WHERE {_THAT_DAY} AND type = 'futures' AND (abs(seconds) <= 60
                OR link_id IN (SELECT link_id FROM {_ITS_EVENTS} AND link_id != ''))
            ORDER BY link_id = '', abs(seconds), trade, revision LIMIT 200""",
        ),
        rows(
            "Alert history",
            "Each revision of its alert, and the fact that caused it.",
            f"""
            SELECT revision, updated_at AS updated, status, severity, cause FROM alert_revisions
            WHERE {IN_DAYS} AND alert_id = ${{subject:singlequote}} ORDER BY revision""",
            coloured=("severity",),
        ).height(6),
        rows(
            "Records",
            "Its events, and where each was read.",
            f"""
            WITH {_CHOSEN}
            SELECT DISTINCT ts AS happened, revision, status, toValidUTF8(source) AS origin,
                toString(position) AS place, body AS event
            FROM {_ITS_EVENTS} ORDER BY ts, revision LIMIT 200""",
        ).height(6),
    ]
    page = board(CROSS_UID, "One cross in detail", "Its checks, its market and its futures.")
    for panel in panels:
        page.with_panel(panel)
    return page.variables([choice("subject", "Subject", subjects), choices("leg", "Leg", legs)])


def _market_of_a_leg() -> Panel:
    # Quotes are thinned to the last of each 100 ms. The steps end on the trade's own instant, so
    # the quote that it was judged against is always drawn. All earlier quotes make the first step,
    # and the last is repeated at the far edge.
    quotes = f"""
        WITH {_CHOSEN},
            its_time - INTERVAL 60 SECOND AS since, its_time + INTERVAL 60 SECOND AS until
        SELECT max(drawn) AS time,
            nullIf(argMax(bid_e4, (ts, arrival)), 0) / 10000 AS bid,
            nullIf(argMax(ask_e4, (ts, arrival)), 0) / 10000 AS offer
        FROM quotes ARRAY JOIN [greatest(ts, since), until] AS drawn
        WHERE {_THAT_DAY} AND venue = '' AND series = {_LEG} AND ts <= until
        GROUP BY toInt64(ceil(dateDiff('nanosecond', its_time, drawn) / 100000000))
        ORDER BY time"""
    # The body spells a series as its producer did; the series column lists the legs in order.
    price = f"""
        WITH {_CHOSEN}
        SELECT its_time AS time, toFloat64OrNull({_unquoted("part", "price")}) AS price
        FROM (SELECT body, series FROM {_ITS_EVENTS} ORDER BY revision DESC, ts, arrival LIMIT 1)
        ARRAY JOIN series AS leg,
            if(notEmpty(JSONExtractArrayRaw(body, 'legs')), JSONExtractArrayRaw(body, 'legs'),
                arrayMap(each -> body, series)) AS part
        WHERE leg = {_LEG}"""
    return (
        lines("NBBO of ${leg:text}", "The minute either side, and the price traded.", quotes)
        .with_target(Sql(price, "timeseries", name="B"))
        .line_interpolation(LineInterpolation.STEP_AFTER)
        .override_by_name("bid", fixed_colour("blue"))
        .override_by_name("offer", fixed_colour("orange"))
        .override_by_name("price", dots("red"))
        .repeat("leg")
        .repeat_direction("h")
        .max_per_row(2)
        .span(24)
        .height(10)
    )


def _unquoted(json: str, key: str) -> str:
    """Producers may send a number as text."""
    return f"replaceAll(JSONExtractRaw({json}, '{key}'), '\"', '')"
