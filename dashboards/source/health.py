"""Pipeline health: can the pipeline see, and is every record accounted for?"""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from dashboards.source.panels import board, columns, lines, number, rows
from dashboards.source.queries import IN_CLASS, IN_DAYS, class_choices

_ACTIVITY = f"feed_activity FINAL WHERE {IN_DAYS} AND $__timeFilter_ms(first_ts) AND {IN_CLASS}"

UNACCOUNTED = """
    SELECT sum(abs(read - accepted - duplicate - rejected)) AS records FROM reconciliation"""


def dashboard() -> Dashboard:
    panels = [
        number(
            "Health alerts now",
            "Conditions under which the pipeline is blind or its input is suspect.",
            "SELECT count() AS alerts FROM current_health_alerts WHERE status = 'raised'",
            alarm="red",
        ),
        number(
            "Age of the last event",
            "From the newest stored event to the end of the time range: silence, or lag.",
            f"""
            SELECT dateDiff('second', maxOrNull(last_ts), $__toTime_ms) AS seconds
            FROM {_ACTIVITY}""",
            alarm="red",
            alarm_from=120,
        )
        .unit("s")
        .no_value("no events"),
        number(
            "Rejected, not resent",
            "Records that could not be read, of any age. See `cleancross rejects`.",
            "SELECT count() AS records FROM current_rejects WHERE NOT resent",
            alarm="orange",
        ),
        number(
            "Unaccounted for",
            "Records read, less those accepted, duplicate or rejected. It must be 0.",
            UNACCOUNTED,
            alarm="red",
        ),
        lines(
            "Events a second",
            "By feed and event time, without heartbeats.",
            f"""
            SELECT $__timeInterval(first_ts) AS time, feed,
                sumIf(count, type != 'heartbeat') / $__interval_s AS rate
            FROM {_ACTIVITY}
            GROUP BY time, feed ORDER BY time, feed""",
        )
        .display_name("${__field.labels.feed}")
        .max_data_points(300)
        .min(0),
        columns(
            "Findings on crosses",
            "A growing undetermined share means that market data is missing or stale.",
            f"""
            SELECT $__timeInterval(ts) AS time, countIf(outcome = 'pass') AS pass,
                countIf(outcome = 'undetermined') AS undetermined, countIf(outcome = 'fail') AS fail
            FROM current_findings
            WHERE subject_type = 'cross' AND decision = ''
                AND {IN_DAYS} AND $__timeFilter_ms(ts) AND {IN_CLASS}
            GROUP BY time ORDER BY time""",
        ),
        rows(
            "Health alerts",
            "All that stand, then those that ended in the time range.",
            """
            SELECT raised_at AS raised, if(status = 'raised', 'no', 'yes') AS ended, severity,
                condition, subject, reason
            FROM current_health_alerts
            WHERE status = 'raised' OR ($__timeFilter_ms(updated_at))
            ORDER BY ended, raised_at DESC LIMIT 500""",
            coloured=("ended", "severity"),
        ),
        rows(
            "Feeds",
            "The feeds heard from longest ago come first.",
            f"""
            SELECT class, feed, venue, sumIf(count, type != 'heartbeat') AS events,
                sumIf(count, type = 'heartbeat') AS heartbeats, max(last_ts) AS latest
            FROM {_ACTIVITY}
            GROUP BY class, feed, venue ORDER BY latest, class, feed, venue LIMIT 500""",
        ).span(12),
        rows(
            "Reconciliation",
            "For each topic or file since the store began: read = accepted + duplicate + rejected.",
            """
            SELECT source, read, accepted, duplicate, rejected,
                if(reconciles, 'yes', 'no') AS balances
            FROM reconciliation ORDER BY reconciles, stored_at DESC, source LIMIT 500""",
            coloured=("balances",),
        ).span(12),
        rows(
            "Rejected records",
            "The newest 100 that have not been sent again.",
            """
            SELECT stored_at AS stored, toValidUTF8(source) AS origin, partition,
                toString(position) AS place, reason, leftUTF8(toValidUTF8(raw), 200) AS begins
            FROM current_rejects WHERE NOT resent
            ORDER BY stored_at DESC, position LIMIT 100""",
        ),
    ]
    page = board("cleancross-health", "Pipeline health", "Feeds, rejects and the reconciliation.")
    for panel in panels:
        page.with_panel(panel)
    return page.refresh("30s").variables([class_choices()])
