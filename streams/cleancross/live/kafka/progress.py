"""How far each role has got, from the offsets that the roles commit."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from confluent_kafka import TopicPartition

from cleancross.live.kafka.cluster import Cluster, Slot
from cleancross.live.kafka.tape import Bookmark, position_name
from cleancross.live.kafka.topics import (
    ALERTS,
    INPUTS,
    REROUTED,
    RESULTS,
    RULINGS,
    TAPE,
    Layout,
    same_topic,
)

SEQUENCER, PROCESSOR, SINK, NOTIFIER = ROLES = ("sequencer", "processor", "sink", "notifier")

# Metadata on a committed offset of the tape.
SETTLED = "settled"  # the sequencer has told the engine to judge all that is pending
AWAITING_ARCHIVE = "awaiting the archive"
STORE_DOWN = "store down: "  # the sink's, followed by the cause

_READS = {
    SEQUENCER: (*INPUTS, REROUTED, RULINGS),
    PROCESSOR: (TAPE,),
    SINK: (TAPE, RESULTS),
    NOTIFIER: (ALERTS,),
}


def input_offsets(
    cluster: Cluster, layout: Layout, partition: int, bookmark: Bookmark, ids: Mapping[str, str]
) -> list[TopicPartition]:
    """For a role to commit, so that a sequencer whose tape is gone knows where to go on from.

    The metadata is the feed's newest event time and the topic's id. Kafka takes a commit for a
    topic that was recreated a moment ago, so the name alone does not say which topic it is for.
    """
    return [
        cluster.at(slot, offset, f"{bookmark.newest.get(slot[0], 0)} {ids.get(slot[0], '')}")
        for slot in layout.inputs_of(partition)
        if (offset := bookmark.positions.get(position_name(*slot))) is not None
        and same_topic(ids.get(slot[0]), layout.ids.get(slot[0]))
    ]


def earliest_bookmark(
    cluster: Cluster, layout: Layout, partition: int
) -> tuple[Bookmark, dict[str, str]]:
    """With the topics' ids. What the processor or the sink has not secured must be read again."""
    slots = layout.inputs_of(partition)
    committed = [cluster.committed(role, slots) for role in (SEQUENCER, PROCESSOR, SINK)]
    positions, newest, ids = {}, {}, {}
    for slot in slots:
        found = [
            (own[slot][0], *own[slot][1].partition(" ")[::2]) for own in committed if slot in own
        ]
        current = [each for each in found if same_topic(each[2], layout.ids.get(slot[0]))]
        positions[position_name(*slot)], ts, ids[slot[0]] = min(current or found or [(0, "", "")])
        if ts.isdecimal() and int(ts):
            newest[slot[0]] = int(ts)
    return Bookmark(positions, newest), ids


@dataclass(frozen=True)
class Progress:
    ends: dict[Slot, int]
    committed: dict[str, dict[Slot, tuple[int, str]]]  # by role: offset and note

    @classmethod
    def read(cls, cluster: Cluster, layout: Layout) -> "Progress":
        def slots(*topics: str) -> list[Slot]:
            return [(name, number) for name in topics for number in range(layout.counts[name])]

        # Offsets before ends: whatever a role did before it committed is then in the ends.
        committed = {
            role: cluster.committed(role, slots(*{*topics, TAPE}))
            for role, topics in _READS.items()
        }
        topics = {name for names in _READS.values() for name in names}
        return cls(cluster.offsets(slots(*topics)), committed)

    def lag(self, role: str) -> dict[str, int]:
        """Messages by topic. Frames that only pass the time are not counted."""
        lag: Counter[str] = Counter()
        for slot, end in self.ends.items():
            if slot[0] in _READS[role]:
                if slot[0] == TAPE:
                    end = self.committed[SEQUENCER].get(slot, (end, ""))[0]
                lag[slot[0]] += max(0, end - self.committed[role].get(slot, (0, ""))[0])
        return {name: lag[name] for name in _READS[role]}

    def store_trouble(self) -> str | None:
        """A store that cannot be written cannot hold the alert that says so."""
        notes = (note for _, note in self.committed[SINK].values())
        return next((n.removeprefix(STORE_DOWN) for n in notes if n.startswith(STORE_DOWN)), None)

    def is_idle(self, roles: Collection[str], *, await_archive: bool) -> bool:
        """Whether these roles have nothing left to do."""
        tapes = [slot for slot in self.ends if slot[0] == TAPE]
        notes = {
            role: {self.committed[role].get(slot, (0, ""))[1] for slot in tapes}
            for role in (SEQUENCER, PROCESSOR)
        }
        return not (
            any(any(self.lag(role).values()) for role in roles)
            or (SEQUENCER in roles and notes[SEQUENCER] != {SETTLED})
            or (await_archive and AWAITING_ARCHIVE in notes[PROCESSOR])
        )
