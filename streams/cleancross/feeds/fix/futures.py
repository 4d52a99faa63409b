"""Execution reports and trade capture reports, to futures trades."""

from dataclasses import dataclass, field
from typing import Any

from cleancross.feeds.fix.fields import FIRM_TAGS, Fields
from cleancross.feeds.fix.messages import Message, identity
from cleancross.model.fields import OPPOSITE
from cleancross.model.parsing import Unreadable
from cleancross.model.times import trading_day

_PARTY = {"buy": "buyer", "sell": "seller"}
_CONTRA_FIRM = "17"  # a PartyRole


@dataclass
class Trade:
    key: tuple[Any, ...]
    fields: dict[str, Any]
    messages: list[Message] = field(default_factory=list)
    original: dict[str, Any] | None = None  # once it has been amended
    sides: set[str] = field(default_factory=set)

    def versions(self) -> list[dict[str, Any]]:
        return [self.original, self.fields] if self.original else [self.fields]


class FuturesLog:
    """Trades are held until the log ends, since the other side or a bust may come at any time."""

    def __init__(self, fields: Fields) -> None:
        self._fields, self._tags = fields, fields.tags
        self._by_id: dict[object, Trade] = {}
        self._seen: set[object] = set()

    def knows(self, message: Message) -> bool:
        return any(name in self._by_id for name in self._names(message))

    def _names(self, message: Message) -> list[str]:
        """What the trade may be known by, the surest first."""
        tags = self._tags
        if message.get(35) != "AE":
            wanted = [tags.trade_id, tags.exec_ref_id, tags.exec_id]
        elif unique := message.get(1040):
            # CME's TradeID (1003) repeats across firms. Its legs may share a report id (571).
            reports = filter(None, map(message.get, (572, 571)))
            return [*(f"{unique}/{report}" for report in reports), unique]
        else:
            wanted = [572, 571, tags.trade_id, tags.exec_ref_id, tags.exec_id]
        return list(filter(None, map(message.get, wanted)))

    def add(self, message: Message) -> Trade | None:
        """The trade that it reports or amends. None for a message that was seen before."""
        if identity(message) in self._seen:
            return None
        change = self._fields.capture_change(message) or self._fields.amends(message) or "new"
        names = self._names(message)
        if not names:
            raise Unreadable(f"no trade id (tag {self._tags.trade_id} or {self._tags.exec_id})")
        trade = self._new(message) if change == "new" else self._amended(message, names, change)
        self._by_id |= dict.fromkeys(names, trade)
        trade.messages.append(message)
        self._seen.add(identity(message))
        return trade

    def _new(self, message: Message) -> Trade:
        is_capture = message.get(35) == "AE"
        name = self._fields.capture_id(message) if is_capture else self._names(message)[0]
        fields, sides = self._trade(message, name)
        terms = tuple(fields.get(key) for key in ("ts", "symbol", "price", "quantity", "link_id"))
        shared_id = "TradeID", message.get(self._tags.trade_id) or name
        # Each party's report of one trade may have an id of its own.
        for key in (name, shared_id, terms):
            trade = self._by_id.get(key)
            if trade and not trade.sides & sides and _agree(trade.original or trade.fields, fields):
                for version in trade.versions():
                    version |= {key: fields[key] for key in fields.keys() - version.keys()}
                trade.sides |= sides
                return trade
        rival = self._by_id.get(name)
        if rival and message.get(571) and (rival.original or rival.fields) != fields:
            same_day = trading_day(rival.fields["ts"]) == trading_day(fields["ts"])
            if same_day and message.get(571) != rival.messages[0].get(571):
                fields["trade_id"] = f"{name}/{message.get(571)}"
        trade = Trade(
            ("futures", fields["trade_id"], *terms, message.get(571)), fields, sides=sides
        )
        self._by_id[terms] = self._by_id[shared_id] = trade
        return trade

    def _amended(self, message: Message, names: list[str], change: str) -> Trade:
        trade = next((self._by_id[name] for name in names if name in self._by_id), None)
        if trade is None:
            # A ClearPort trade first arrives as a replace, and the first report of any other
            # may be in an earlier log.
            trade = self._new(message)
        else:
            before = trade.fields
            if change == "correction" and message.get(35) == "AE":
                trade.fields = before | self._trade(message, before["trade_id"])[0]
                trade.fields["ts"] = before["ts"]
            trade.original = trade.original or dict(before)
        if change == "bust":
            trade.fields = trade.fields | {"status": "busted"}
        elif message.get(35) != "AE":
            trade.fields = trade.fields | self._fields.corrected(message)
        trade.fields = trade.fields | {"revision": trade.fields.get("revision", 0) + 1}
        return trade

    def _trade(self, message: Message, name: str) -> tuple[dict[str, Any], set[str]]:
        facts, tags = self._fields, self._tags
        fields = {
            "type": "futures",
            "ts": facts.time(message),
            "trade_id": name,
            "symbol": facts.futures_symbol(message),
            "quantity": message.need("quantity", tags.quantity),
            "price": message.need("price", tags.price),
            "link_id": message.get(tags.futures_link_id or tags.link_id),
        }
        if message.get(tags.reported_at):
            fields["reported_at"] = facts.time(message, tags.reported_at)
        entries = message.entries(tags.side)
        sides = {facts.side(entry): entry for entry in (entries if entries[1:] else [message])}
        for side, entry in sides.items():
            own = facts.own_firm if len(sides) == 1 else None
            # These tags may hold a clearing number. A link matches the trade without that risk.
            own = own or (None if fields["link_id"] else entry.get(*FIRM_TAGS))
            fields[_PARTY[side]] = facts.firm(entry) or own
            contras = (p.get(448) for p in entry.entries(448) if p.get(452) == _CONTRA_FIRM)
            if OPPOSITE[side] not in sides:
                fields[_PARTY[OPPOSITE[side]]] = entry.get(tags.contra_firm) or next(contras, None)
        return {key: value for key, value in fields.items() if value is not None}, set(sides)


def _agree(one: dict[str, Any], other: dict[str, Any]) -> bool:
    shared = one.keys() & other.keys() & {"symbol", "price", "quantity", "buyer", "seller"}
    same_day = trading_day(one["ts"]) == trading_day(other["ts"])
    return same_day and all(one[key].upper() == other[key].upper() for key in shared)
