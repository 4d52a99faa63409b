"""The pipeline's Prometheus metrics. The notifier declares its own."""

from prometheus_client import Counter, Gauge, Histogram

RECORDS = Counter(
    "cleancross_records", "Records read, accepted, duplicate and rejected", ["topic", "fate"]
)
FINDINGS = Counter("cleancross_findings", "Findings made or changed", ["check", "outcome"])
ALERTS = Counter("cleancross_alerts", "Alert revisions", ["status", "severity"])
ALERT_LATENCY = Histogram(
    "cleancross_alert_latency_seconds",
    "From a subject's own time to its first alert",
    buckets=(0.1, 0.25, 0.5, 1, 2, 5, 15, 60, 65, 120, 600),
)
LAG = Gauge("cleancross_lag_messages", "Messages that a role has yet to finish", ["role", "topic"])
WATERMARK_DELAY = Gauge(
    "cleancross_watermark_delay_seconds", "Wall time less the watermark", ["partition"]
)
PENDING = Gauge("cleancross_pending_crosses", "Crosses with an open futures window", ["partition"])
REJUDGE_REQUESTS = Gauge(
    "cleancross_archive_referrals", "Classes awaiting the archive", ["partition"]
)
HEALTH = Gauge("cleancross_health_alerts", "Health alerts that stand", ["partition"])
STORE_UP = Gauge("cleancross_store_up", "1 if the sink's last write succeeded")
BY_PARTITION = (WATERMARK_DELAY, PENDING, REJUDGE_REQUESTS, HEALTH)
