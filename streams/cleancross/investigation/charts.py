"""The geometry of the charts. Templates turn it into SVG, so that all text is escaped there."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cleancross.investigation.steps import LegState, MarketReplay
from cleancross.investigation.wording import offset
from cleancross.model.events import Futures
from cleancross.model.prices import CENT, format_price
from cleancross.model.times import SECOND
from cleancross.rules.evidence import ranked_price

WIDTH, HEIGHT = 520, 190
LEFT, MARGIN, TOP, BOTTOM = 50, 24, 8, 168
TIMELINE_WIDTH = 1040

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Scale:
    low: int
    high: int
    start: float
    end: float

    def __call__(self, value: int) -> float:
        share = (value - self.low) / max(self.high - self.low, 1)
        return round(self.start + min(max(share, 0), 1) * (self.end - self.start), 1)

    def marks(self, steps: Iterator[int], most: int, origin: int = 0) -> range:
        """At most `most` ticks: the first of `steps` that fits, counted from `origin`."""
        step = next(step for step in steps if (self.high - self.low) / step <= most)
        return range(self.low + (origin - self.low) % step, self.high + 1, step)


def _decimal_steps(unit: int) -> Iterator[int]:
    return (unit * digit * 10**power for power in itertools.count() for digit in (1, 2, 5))


def _time_ticks(scale: Scale, origin: int, most: int) -> Ticks:
    steps = itertools.chain(
        itertools.takewhile(lambda step: step <= 10 * SECOND, _decimal_steps(1)),
        (15 * SECOND, 30 * SECOND),
        _decimal_steps(60 * SECOND),
    )
    return [(scale(ts), offset(ts - origin)) for ts in scale.marks(steps, most, origin)]


def time_scale(market: MarketReplay) -> Scale:
    """Charts are laid out two to a row, so a single one gets twice the width."""
    width = 2 * WIDTH if len(market.prices) == 1 else WIDTH
    return Scale(market.since, market.until, LEFT, width - MARGIN)


@dataclass(frozen=True)
class LegChart:
    series: str
    price: int | None
    outside: bool  # the price is through the market, or on a customer's
    x: float
    y: float
    times: Ticks
    prices: Ticks
    bid: str  # SVG paths
    ask: str
    band: str
    customers: str


def leg_charts(market: MarketReplay) -> list[LegChart]:
    return [_leg_chart(market, series, price) for series, price in market.prices.items()]


def _leg_chart(market: MarketReplay, series: str, price: int | None) -> LegChart:
    x = time_scale(market)
    edges = [*(x(step.event.ts) for step in market.steps), x.end]
    states = [step.legs[series] for step in market.steps]
    y = _price_scale(states, price)
    bids = [state.nbbo.bid if state.nbbo else 0 for state in states]
    asks = [state.nbbo.ask if state.nbbo else 0 for state in states]
    levels = {level for state in states for level in state.customer_prices}
    return LegChart(
        series=series,
        price=price,
        outside=price is not None and _outside(price, states[market.home]),
        x=x(market.at),
        y=y(price or 0),
        times=_time_ticks(x, market.at, 6),
        prices=[(y(level), format_price(level)) for level in y.marks(_decimal_steps(CENT), 6)],
        bid=_stairs(edges, bids, y),
        ask=_stairs(edges, asks, y),
        band="".join(
            f"M{start} {y(low)}H{end}V{y(high)}H{start}Z"
            for start, end, low, high in zip(edges, edges[1:], bids, asks, strict=False)
            if start < end and 0 < low <= high
        ),
        customers="".join(
            _stairs(edges, [level * (level in state.customer_prices) for state in states], y)
            for level in sorted(levels)
            if y.low <= level <= y.high
        ),
    )


def _outside(price: int, state: LegState) -> bool:
    quotes = [quote for quote in (state.nbbo, state.book) if quote]
    bids = [quote.bid for quote in quotes]
    asks = [quote.ask for quote in quotes if quote.ask]
    for order in state.customers:
        (bids if order.side == "buy" else asks).append(ranked_price(order))
    through = price < max(bids, default=0) or price > min(asks, default=price)
    return through or price in state.customer_prices


def _price_scale(states: Sequence[LegState], price: int | None) -> Scale:
    """Orders far from the market are left off, or they would flatten it."""
    shown = [side for state in states if state.nbbo for side in (state.nbbo.bid, state.nbbo.ask)]
    shown = [side for side in shown if side] + ([] if price is None else [price])
    low, high = min(shown, default=0), max(shown, default=0)
    margin = max((high - low) // 5, 3 * CENT)
    return Scale(max(low - margin, 0), high + margin, BOTTOM, TOP)


def _stairs(edges: Sequence[float], levels: Sequence[int], y: Scale) -> str:
    """A price holds until the next one. Zero is no price, and leaves a gap."""
    path, position, joined = [], 0, False
    for level, run in itertools.groupby(levels):
        start, position = edges[position], position + len(list(run))
        if level:
            path.append(f"V{y(level)}" if joined else f"M{start} {y(level)}")
            path.append(f"H{edges[position]}")
        joined = bool(level)
    return "".join(path)


@dataclass(frozen=True)
class FuturesMark:
    future: Futures
    matched: bool
    inside: bool
    x: float


@dataclass(frozen=True)
class Timeline:
    x: float
    opens: float
    closes: float
    times: Ticks
    marks: list[FuturesMark]


def futures_timeline(
    at: int, window: int, trades: Sequence[Futures], matched: Sequence[str]
) -> Timeline:
    reach = max(window * 3 // 2, SECOND)
    since = min([at - reach, *(future.ts for future in trades)])
    until = max([at + reach, *(future.ts for future in trades)])
    margin = (until - since) // 25
    x = Scale(since - margin, until + margin, 20, TIMELINE_WIDTH - 20)
    marks = [
        FuturesMark(future, future.trade_id in matched, abs(future.ts - at) <= window, x(future.ts))
        for future in trades
    ]
    return Timeline(x(at), x(at - window), x(at + window), _time_ticks(x, at, 10), marks)
