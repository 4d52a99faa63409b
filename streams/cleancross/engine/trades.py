"""The identity and order of crosses and futures trades."""

from cleancross.model.events import Cross, Futures

Trade = Cross | Futures
TradeId = tuple[str, str]  # venue and id; a futures trade has no venue
TradePosition = tuple[int, TradeId]


def trade_id(trade: Trade) -> TradeId:
    return (trade.venue, trade.cross_id) if trade.type == "cross" else ("", trade.trade_id)


def trade_time(trade: Trade) -> int:
    return trade.ts


def trade_order(trade: Trade) -> TradePosition:
    """Which of two trades is the earlier. Arrival plays no part."""
    return trade.ts, trade_id(trade)
