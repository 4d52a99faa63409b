"""A webhook that is down cannot say so, so a health alert tells the console and Grafana."""

import time

from prometheus_client import Gauge

from cleancross.live.kafka.producer import Outbox
from cleancross.live.monitoring.health_alerts import announce, withdrawn
from cleancross.live.notifier.webhook_messages import AnyAlert
from cleancross.model.findings import HealthAlert
from cleancross.model.times import SECOND, format_time

SUBJECT = "webhook"
CONDITION = "webhook_unavailable"
BLOCKED = Gauge("cleancross_webhook_blocked_seconds", "How long the webhook has been unavailable")


class Outage:
    """The notifier withdraws the alert when it reads it back, which it does after a crash too."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.since: int | None = None
        self._reported = False
        BLOCKED.set_function(lambda: (time.time_ns() - self.since) / SECOND if self.since else 0)

    def note_unavailable(self, cause: str, *, report: bool) -> None:
        self.since = self.since or time.time_ns()
        if report and not self._reported:
            self._reported = True
            alert = HealthAlert(
                alert_id=f"{SUBJECT}-{self.since}",
                revision=1,
                status="raised",
                subject=SUBJECT,
                condition=CONDITION,
                severity="high",
                reason=f"alerts wait in Kafka, because the webhook is unavailable: {cause}",
                raised_at=format_time(self.since),
                updated_at=format_time(time.time_ns()),
            )
            self._announce(alert)

    def forget(self) -> None:
        self.since, self._reported = None, False

    def withdraw(self, alert: HealthAlert) -> None:
        self._announce(withdrawn(alert, "the webhook answers again", time.time_ns()))

    def _announce(self, alert: HealthAlert) -> None:
        announce(self._outbox, alert)
        self._outbox.flush()


def outage_report(alert: AnyAlert | None) -> HealthAlert | None:
    if isinstance(alert, HealthAlert) and (alert.condition, alert.status) == (CONDITION, "raised"):
        return alert
    return None
