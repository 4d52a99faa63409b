"""One class's executed crosses of one day, filed under the keys that the checks look them up by."""

from bisect import bisect_left
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from cleancross.engine.trades import Trade, TradePosition, trade_order
from cleancross.model.events import Cross
from cleancross.rules import catalogue
from cleancross.rules.reads import EarlierCrosses


@dataclass(slots=True)
class _Filed:
    """The crosses under one key, in `trade_order`."""

    positions: list[TradePosition] = field(default_factory=list)
    crosses: list[Cross] = field(default_factory=list)
    amounts: list[int] = field(default_factory=list)
    sums: list[int] = field(default_factory=lambda: [0])  # of the first n amounts; grown on demand

    def sum_before(self, index: int) -> int:
        for amount in self.amounts[len(self.sums) - 1 : index]:
            self.sums.append(self.sums[-1] + amount)
        return self.sums[index]

    def between(self, since: int, own: Trade) -> tuple[int, int]:
        end = bisect_left(self.positions, trade_order(own))
        return bisect_left(self.positions, (since, ("", "")), hi=end), end


class CrossHistory:
    def __init__(self) -> None:
        self._filed: dict[tuple[EarlierCrosses, Hashable], _Filed] = {}

    def add(self, trade: Trade) -> None:
        for cross, filed, amount in self._places(trade):
            index = bisect_left(filed.positions, trade_order(cross))
            filed.positions.insert(index, trade_order(cross))
            filed.crosses.insert(index, cross)
            filed.amounts.insert(index, amount)
            del filed.sums[index + 1 :]

    def remove(self, trade: Trade) -> None:
        for cross, filed, _ in self._places(trade):
            index = bisect_left(filed.positions, trade_order(cross))
            if filed.crosses[index : index + 1] == [cross]:
                del filed.positions[index], filed.crosses[index], filed.amounts[index]
                del filed.sums[index + 1 :]

    def latest(self, among: EarlierCrosses, key: Hashable, since: int, own: Trade) -> Cross | None:
        if filed := self._filed.get((among, key)):
            first, end = filed.between(since, own)
            return filed.crosses[end - 1] if first < end else None
        return None

    def total(self, among: EarlierCrosses, key: Hashable, since: int, own: Trade) -> int:
        if filed := self._filed.get((among, key)):
            first, end = filed.between(since, own)
            return filed.sum_before(end) - filed.sum_before(first)
        return 0

    def _places(self, trade: Trade) -> Iterator[tuple[Cross, _Filed, int]]:
        if trade.type != "cross" or trade.status != "executed":
            return
        for among in catalogue.EARLIER_CROSSES:
            if among.kind == trade.kind:
                for key, amount in among.entries(trade).items():
                    yield trade, self._filed.setdefault((among, key), _Filed()), amount
