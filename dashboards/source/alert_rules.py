"""Grafana's alert rules. Grafana runs apart from the pipeline, so it can tell when that is dead."""

from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from dashboards.source.health import UNACCOUNTED
from dashboards.source.queries import DATASOURCE_UID, Sql

_WINDOW_SECONDS = 600
_SILENCE_SECONDS = 120
_EXPRESSION = "__expr__"
# These belong to the HTTP API. In a file, the group says the same.
_NOT_IN_FILES = ("folderUID", "orgID", "ruleGroup")

# By when it was stored: after an outage or a late report, both trade time and raised_at are old.
_NEW_BREACHES = """
    SELECT alert_id, subject, class, toString(severity) AS severity, length(checks) AS failing
    FROM current_alerts
    WHERE status != 'withdrawn' AND NOT advisory AND $__timeFilter_ms(stored_at)"""

_HEALTH_ALERTS = """
    SELECT condition, subject, count() AS standing
    FROM current_health_alerts WHERE status = 'raised'
    GROUP BY condition, subject"""

_SECONDS_WITHOUT_QUOTES = """
    WITH toTimeZone($__toTime, 'America/New_York') AS checked,
        toStartOfDay(checked) + INTERVAL 570 MINUTE AS opening,
        toDayOfWeek(checked) <= 5 AND checked >= opening AND toHour(checked) < 16 AS trading
    SELECT if(trading, checked - greatest(toDateTime(max(last_ts)), opening), 0) AS seconds
    FROM feed_activity
    WHERE feed = 'nbbo' AND trading_day = toDate(checked) AND last_ts <= checked"""


def provisioning() -> dict[str, object]:
    rules = [
        _rule(
            "cleancross-breach",
            "New breach",
            "{{ $labels.class }} {{ $labels.subject }} has a {{ $labels.severity }} alert.",
            _NEW_BREACHES,
        ),
        _rule(
            "cleancross-health",
            "Silent feed or other health alert",
            "{{ $labels.condition }} on {{ $labels.subject }}.",
            _HEALTH_ALERTS,
        ),
        _rule(
            "cleancross-silence",
            "No quotes are being stored",
            "The market is open, but the NBBO feed or the pipeline is down or far behind.",
            _SECONDS_WITHOUT_QUOTES,
            above=_SILENCE_SECONDS,
            no_rows="Alerting",
        ),
        _rule(
            "cleancross-unaccounted",
            "Records are unaccounted for",
            "Read is not accepted + duplicate + rejected. See `cleancross status`.",
            UNACCOUNTED,
            lasting="5m",
        ),
    ]
    group = {"orgId": 1, "name": "cleancross", "folder": "cleancross", "interval": "30s"}
    return {"apiVersion": 1, "groups": [group | {"rules": rules}]}


def _rule(
    uid: str,
    title: str,
    summary: str,
    sql: str,
    *,
    above: float = 0,
    lasting: str = "0s",
    no_rows: Literal["OK", "Alerting"] = "OK",
) -> dict[str, object]:
    window = RelativeTimeRange(from_val=_WINDOW_SECONDS, to=0)
    query = alerting.Query("A").datasource_uid(DATASOURCE_UID).relative_time_range(window)
    limit = expr.ExprTypeThresholdConditionsEvaluator().type("gt").params([above])
    exceeds = expr.ExprTypeThresholdConditions().evaluator(limit)
    last = expr.TypeReduce().ref_id("B").expression("A").reducer("last")
    threshold = expr.TypeThreshold().ref_id("C").expression("B").conditions([exceeds])
    rule = (
        alerting.Rule(title)
        .uid(uid)
        .with_query(query.model(Sql(sql)))
        .with_query(alerting.Query("B").datasource_uid(_EXPRESSION).model(last))
        .with_query(alerting.Query("C").datasource_uid(_EXPRESSION).model(threshold))
        .condition("C")
        .for_val(lasting)
        .no_data_state(no_rows)
        .exec_err_state("Error")
        .annotations({"summary": summary})
        .labels({"product": "cleancross"})
    )
    return {key: value for key, value in rule.build().to_json().items() if key not in _NOT_IN_FILES}
