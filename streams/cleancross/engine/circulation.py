"""A flow in which every arc carries between a least and a most, and every node balances.

Bounds can change, and the flow is then mended from where it stands: that is what makes a search
over many slightly different problems cheap.
"""

from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass


class OutOfSteps(Exception):
    """The search was cut short, so it proves nothing."""


@dataclass(slots=True)
class Budget:
    steps: int

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise OutOfSteps


@dataclass(slots=True, eq=False)
class Arc:
    tail: int
    head: int
    low: int
    high: int
    flow: int = 0


class Circulation:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._nodes: dict[Hashable, int] = {}
        self._arcs_at: list[list[Arc]] = []
        self._excess: list[int] = []  # what flows in, less what flows out
        self._impossible = False
        self.size = 0

    def add(self, tail: Hashable, head: Hashable, low: int, high: int, flow: int) -> Arc:
        """`flow` is a first guess, which need not balance."""
        arc = Arc(self._node(tail), self._node(head), low, high)
        self._arcs_at[arc.tail].append(arc)
        self._arcs_at[arc.head].append(arc)
        self._impossible |= low > high
        self._set_flow(arc, max(low, min(flow, high)))
        self.size += 1
        return arc

    def set_bounds(self, bounds: Iterable[tuple[Arc, int, int]]) -> None:
        for arc, low, high in bounds:
            arc.low, arc.high = low, high
            self._set_flow(arc, max(low, min(arc.flow, high)))

    def balance(self) -> bool:
        """False if no flow within the bounds balances."""
        if self._impossible:
            return False
        for node in range(len(self._excess)):
            while self._excess[node] > 0:
                if not self._push_from(node):
                    return False
        return True

    def _push_from(self, start: int) -> bool:
        """Along a shortest path with room, to a node that is short."""
        came_by: dict[int, Arc | None] = {start: None}
        queue = deque([start])
        while queue:
            node = queue.popleft()
            self._budget.spend(len(self._arcs_at[node]) + 1)
            for arc in self._arcs_at[node]:
                forwards = arc.tail == node
                other = arc.head if forwards else arc.tail
                if other not in came_by and arc.flow != (arc.high if forwards else arc.low):
                    came_by[other] = arc
                    if self._excess[other] < 0:
                        self._push_along(came_by, start, other)
                        return True
                    queue.append(other)
        return False

    def _push_along(self, came_by: dict[int, Arc | None], start: int, end: int) -> None:
        path: list[tuple[Arc, int]] = []
        amount, node = min(self._excess[start], -self._excess[end]), end
        while arc := came_by[node]:
            forwards = arc.head == node
            path.append((arc, 1 if forwards else -1))
            amount = min(amount, arc.high - arc.flow if forwards else arc.flow - arc.low)
            node = arc.tail if forwards else arc.head
        for arc, direction in path:
            self._set_flow(arc, arc.flow + direction * amount)

    def _set_flow(self, arc: Arc, flow: int) -> None:
        self._excess[arc.head] += flow - arc.flow
        self._excess[arc.tail] -= flow - arc.flow
        arc.flow = flow

    def _node(self, name: Hashable) -> int:
        if name not in self._nodes:
            self._nodes[name] = len(self._excess)
            self._arcs_at.append([])
            self._excess.append(0)
        return self._nodes[name]
