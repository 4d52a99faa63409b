"""What every role is given."""

import threading
import time
from dataclasses import dataclass, field

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.schema_registry import SchemaRegistry
from cleancross.live.kafka.topics import Layout, TopicsChanged, existing_topics
from cleancross.live.settings import LiveSettings
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook

_FLUSH_ON_STOP_SECONDS = 3


@dataclass
class Context:
    cluster: Cluster
    layout: Layout
    live: LiveSettings
    policy: Policy
    rulebook: Rulebook
    until_idle: bool = False
    archived: bool = True  # False: there is no store from which to judge late events
    registry: SchemaRegistry | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    # By role: when it last went round its loop, and what keeps it from working.
    beats: dict[str, float] = field(default_factory=dict)
    troubles: dict[str, str] = field(default_factory=dict)

    def beat(self, role: str) -> None:
        self.beats[role] = time.monotonic()

    def require_same_topics(self) -> None:
        if not self.layout.same_topics(existing_topics(self.cluster, configs=False)):
            raise TopicsChanged("a topic was deleted, recreated or given more partitions")

    def outbox(self, role: str) -> Outbox:
        def give_up(waited: float) -> bool:
            self.beat(role)
            return self.stop.is_set() and waited > _FLUSH_ON_STOP_SECONDS

        return Outbox(self.cluster.kafka, give_up, self.layout.limits)
