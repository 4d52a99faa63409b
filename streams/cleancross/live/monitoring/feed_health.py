"""When a partition is blind or its input is suspect. Like the engine, it reads only the tape."""

from collections.abc import Iterator

import msgspec

from cleancross.engine.engine import Engine
from cleancross.live.kafka.tape import Frame, Notice
from cleancross.live.monitoring.health_alerts import LOSSES, raised, withdrawn
from cleancross.live.settings import LiveSettings
from cleancross.model.changes import Changes
from cleancross.model.findings import HealthAlert
from cleancross.model.times import DAY, SECOND, format_time, parse_time

_MINUTE = 60 * SECOND
_NOTICE_LASTS = 5 * _MINUTE
_FEED_REMEMBERED = 7 * DAY
_FINDINGS_SAMPLED, _FEWEST_FINDINGS = 500, 50
# It is repeated each second while it lasts.
_BRIEF_NOTICES = {"registry_unavailable": 15 * SECOND}


class HealthState(msgspec.Struct):
    active: dict[str, HealthAlert] = {}  # by condition and subject
    noticed_at: dict[str, int] = {}  # of the active alerts that end by not recurring
    feeds: dict[str, int] = {}  # "feed:CLASS" to its last sign of life; 0 if it is only expected
    silent: dict[str, int] = {}  # the feeds found silent, with the sign of life that they had
    watching_since: int = 0
    undetermined: list[bool] = []  # of the latest findings on crosses
    rejects: list[tuple[int, int]] = []  # when, and how many, in the last minute
    checked_at: int = 0
    ahead: dict[str, int] = {}  # by feed: a sign of life dated far ahead, until time reaches it


class Health:
    def __init__(
        self, state: HealthState, partition: int, live: LiveSettings, expected: list[str]
    ) -> None:
        self.state, self._partition, self._live = state, partition, live
        state.feeds = dict.fromkeys(expected, 0) | {f: ts for f, ts in state.feeds.items() if ts}

    def step(self, frame: Frame, changes: Changes, engine: Engine) -> list[HealthAlert]:
        self._observe(frame, changes)
        state, alerts = self.state, []
        for notice in frame.notices:
            if notice.condition in LOSSES:
                notice = Notice(notice.condition, f"{notice.subject}@{frame.offset}", notice.reason)
            state.noticed_at[_name(notice)] = frame.at
            alerts += self._raise(notice, frame.at)
        if frame.at - state.checked_at < SECOND and not (changes.rejects or changes.findings):
            return alerts
        state.checked_at = frame.at
        lasting = [*self._silences(frame, engine), *self._floods(), *self._waits(frame, engine)]
        for notice in lasting:
            alerts += self._raise(notice, frame.at)
        return alerts + self._withdraw({_name(notice) for notice in lasting}, frame.at)

    def _observe(self, frame: Frame, changes: Changes) -> None:
        state = self.state
        for seen in frame.last_seen:
            name = f"{seen.feed}:{seen.option_class}"
            if not (seen.steady or name in state.feeds):
                continue
            if seen.doubtful:
                state.ahead[name] = seen.ts
            else:
                state.feeds[name] = max(seen.ts, state.feeds.get(name, 0))
        for name in [name for name, ts in state.ahead.items() if ts <= frame.now]:
            state.feeds[name] = max(state.ahead.pop(name), state.feeds.get(name, 0))
        state.undetermined += [
            finding.outcome == "undetermined"
            for finding in changes.findings
            if finding.subject_type == "cross" and not finding.withdrawn
        ]
        del state.undetermined[:-_FINDINGS_SAMPLED]
        state.rejects = [pair for pair in state.rejects if frame.at - pair[0] < _MINUTE]
        if changes.rejects:
            state.rejects.append((frame.at, len(changes.rejects)))

    def _silences(self, frame: Frame, engine: Engine) -> Iterator[Notice]:
        state, now = self.state, frame.now or frame.at
        if not frame.now and any(state.feeds.values()):
            return
        # Replayed days are earlier than the wall clock, by which we began to watch.
        state.watching_since = min(state.watching_since or now, now)
        limit, in_hours = engine.world.policy.stale_after, engine.world.rulebook.in_regular_hours
        due = in_hours(now) and in_hours(now - limit)
        for name, last in list(state.feeds.items()):
            if last and now - last > _FEED_REMEMBERED and name not in self._live.expected_feeds:
                del state.feeds[name]
                state.silent.pop(name, None)
            elif state.silent.pop(name, None) == last or (
                due and now - (last or state.watching_since) > limit
            ):
                state.silent[name] = last
                feed, option_class = name.split(":")
                when = f"since {format_time(last)}" if last else "yet"
                reason = f"the {feed} feed has shown nothing for {option_class} {when}"
                yield Notice("feed_silent", name, reason)

    def _floods(self) -> Iterator[Notice]:
        subject, state = f"partition {self._partition}", self.state
        rejected = sum(count for _, count in state.rejects)
        if rejected >= self._live.rejects_a_minute:
            reason = f"{rejected:,} records were rejected in a minute; see `cleancross rejects`"
            yield Notice("reject_flood", subject, reason)
        sample, unsure = len(state.undetermined), sum(state.undetermined)
        # Once raised it lasts until the share has halved, so that it does not flap.
        share = self._live.undetermined_share / (1 + (f"undetermined {subject}" in state.active))
        if sample >= _FEWEST_FINDINGS and unsure >= share * sample:
            reason = f"{unsure} of the last {sample} findings on crosses are undetermined"
            yield Notice("undetermined", subject, reason)

    def _waits(self, frame: Frame, engine: Engine) -> Iterator[Notice]:
        for option_class, waiting in engine.rejudge_requests.outstanding.items():
            if frame.at - waiting.asked_at > _MINUTE:
                reason = (
                    f"late {option_class} events have waited since {format_time(waiting.asked_at)} "
                    "for the sink to judge them from the archive"
                )
                yield Notice("archive_wait", option_class, reason)

    def _raise(self, notice: Notice, at: int) -> list[HealthAlert]:
        if _name(notice) in self.state.active:
            return []
        alert = self.state.active[_name(notice)] = raised(notice, self._partition, at)
        return [alert]

    def _withdraw(self, lasting: set[str], at: int) -> list[HealthAlert]:
        state, ended = self.state, []
        for name, alert in list(state.active.items()):
            if alert.condition in LOSSES:
                over, cause = at - parse_time(alert.raised_at) > DAY, "a day has passed"
            elif name in state.noticed_at:
                lasts = _BRIEF_NOTICES.get(alert.condition, _NOTICE_LASTS)
                over, cause = at - state.noticed_at[name] > lasts, "it has stopped happening"
            else:
                over, cause = name not in lasting, "it has ended"
            if over:
                del state.active[name]
                state.noticed_at.pop(name, None)
                ended.append(withdrawn(alert, cause, at))
        return ended


def _name(notice: Notice) -> str:
    return f"{notice.condition} {notice.subject}"
