"""Live alerts. One is shown if it traded or was raised in the time range, so a late one is seen."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from dashboards.source.panels import LINK_COLUMNS, bars, board, columns, linked, number, rows
from dashboards.source.queries import IN_CLASS, IN_DAYS, IN_FIRM, class_choices, firm_choices

_CHOSEN = f"{IN_CLASS} AND {IN_FIRM}"
_IN_RANGE = "(($__timeFilter_ms(ts)) OR ($__timeFilter_ms(raised_at)))"
_STANDING = f"status != 'withdrawn' AND {_IN_RANGE} AND {_CHOSEN}"
_FIRMS = "arrayDistinct(arrayMap(named -> upperUTF8(named), firms))"
_CASES = f"alert_queue WHERE {_IN_RANGE} AND {_CHOSEN}"


def dashboard() -> Dashboard:
    panels = [
        number(
            "Breaches",
            "Alerts that stand and break a rule, whether or not their case is closed.",
            f"SELECT count() AS breaches FROM current_alerts WHERE NOT advisory AND {_STANDING}",
            alarm="red",
        ),
        number(
            "Advisories",
            "Patterns worth a look, which break no rule.",
            f"SELECT count() AS advisories FROM current_alerts WHERE advisory AND {_STANDING}",
            alarm="yellow",
        ),
        number(
            "Undetermined",
            "Subjects that some check could not judge for want of data. These are not passes.",
            f"""
            SELECT uniqExact(key) AS subjects FROM current_findings
            WHERE outcome = 'undetermined' AND decision = ''
                AND {IN_DAYS} AND $__timeFilter_ms(ts) AND {_CHOSEN}""",
            alarm="orange",
        ),
        number(
            "Health alerts now",
            "While one stands, a quiet dashboard may mean that the pipeline is blind.",
            "SELECT count() AS alerts FROM current_health_alerts WHERE status = 'raised'",
            alarm="red",
        ),
        columns(
            "Alerts over time",
            "By severity and trade time. A late alert is placed where it was raised.",
            f"""
            WITH if($__timeFilter_ms(ts), ts, raised_at) AS placed
            SELECT $__timeInterval(placed) AS time, countIf(severity = 'high') AS high,
                countIf(severity = 'medium') AS medium, countIf(severity = 'low') AS low
            FROM current_alerts WHERE {_STANDING}
            GROUP BY time ORDER BY time""",
        ),
        bars("By check", "The ten checks that fail most.", _most("checks")),
        bars("By firm", "The ten firms that are party to most alerts.", _most(_FIRMS)),
        bars(
            "Cases by status",
            "Pending is a closing that awaits a second supervisor.",
            f"""
            SELECT status AS name, count() AS cases FROM {_CASES} AND status != 'withdrawn'
            GROUP BY name ORDER BY cases DESC, name""",
        ),
        bars(
            "Closed as",
            "Closed cases by disposition.",
            f"""
            SELECT disposition AS name, count() AS cases FROM {_CASES} AND status = 'closed'
            GROUP BY name ORDER BY cases DESC, name""",
        ),
        rows(
            "Dispositions by check",
            "How each check's alerts were closed. Many false alerts suggest a threshold to replay.",
            f"""
            SELECT arrayJoin(checks) AS check, disposition, count() AS cases
            FROM {_CASES} AND status = 'closed'
            GROUP BY check, disposition ORDER BY cases DESC, check, disposition""",
        )
        .span(12)
        .height(8),
        linked(
            rows(
                "Alerts",
                "The newest 500 that stand. A subject opens in detail.",
                f"""
                WITH alert_id AS key
                SELECT raised_at AS raised, severity, subject, class, venue,
                    arrayStringConcat(firms, ', ') AS parties,
                    arrayStringConcat(checks, ', ') AS failing,
                    arrayStringConcat(reasons, '; ') AS why, ts AS traded,
                    status, disposition, {LINK_COLUMNS}
                FROM {_CASES} AND NOT withdrawn
                ORDER BY raised_at DESC, subject LIMIT 500""",
                coloured=("severity",),
            ).height(14)
        ),
        linked(
            rows(
                "Withdrawn",
                "Alerts that a later fact ended, such as a late futures report or a bust.",
                f"""
                WITH alert_id AS key
                SELECT updated_at AS withdrawn, subject, class, cause, {LINK_COLUMNS}
                FROM current_alerts
                WHERE status = 'withdrawn' AND {_CHOSEN}
                    AND ({_IN_RANGE} OR ($__timeFilter_ms(updated_at)))
                ORDER BY updated_at DESC, subject LIMIT 500""",
            )
        ),
    ]
    page = board("cleancross-alerts", "Live alerts", "What broke a rule, who did it, and why.")
    for panel in panels:
        page.with_panel(panel)
    return page.refresh("10s").variables([class_choices(), firm_choices()])


def _most(names: str) -> str:
    return f"""
        SELECT arrayJoin({names}) AS name, count() AS alerts
        FROM current_alerts WHERE {_STANDING}
        GROUP BY name ORDER BY alerts DESC, name LIMIT 10"""
