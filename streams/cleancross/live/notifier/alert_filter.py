"""Which revisions of which alerts a webhook hears of."""

from collections import OrderedDict

from cleancross.live.notifier.webhook_messages import AnyAlert, delivery_id
from cleancross.live.notifier.webhook_settings import WebhookSettings
from cleancross.model.findings import SEVERITY_RANK, HealthAlert

REMEMBERED = 20_000


class AlertFilter:
    """Whoever was told of an alert is told how it ends, even if its severity has fallen."""

    def __init__(self, settings: WebhookSettings) -> None:
        self._settings = settings
        self._handled: OrderedDict[str, None] = OrderedDict()
        self._followed: OrderedDict[str, None] = OrderedDict()

    def wants(self, alert: AnyAlert) -> bool:
        if delivery_id(alert) in self._handled:
            return False
        return alert.alert_id in self._followed or self._matters(alert)

    def note_handled(self, alert: AnyAlert) -> None:
        if self.wants(alert):
            _remember(self._handled, delivery_id(alert))
            _remember(self._followed, alert.alert_id)
            if alert.status == "withdrawn":
                del self._followed[alert.alert_id]

    def _matters(self, alert: AnyAlert) -> bool:
        if isinstance(alert, HealthAlert):
            return self._settings.health
        if alert.advisory and not self._settings.advisory:
            return False
        return SEVERITY_RANK[alert.severity] >= SEVERITY_RANK[self._settings.min_severity]


def _remember(recent: OrderedDict[str, None], key: str) -> None:
    recent[key] = None
    recent.move_to_end(key)
    if len(recent) > REMEMBERED:
        recent.popitem(last=False)
