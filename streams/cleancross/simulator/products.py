"""The simulated classes and firms. ACME, ZENO and every firm are made up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Product:
    """Amounts are in cents."""

    name: str
    level: int  # of the underlying in January 2021
    growth: float  # a year, so that later dates have believable strikes
    volatility: float
    skew: float  # above zero, low strikes are dearer than high ones
    width: float  # half the spread grows by this times the root of the price
    ticks: tuple[int, int]  # under 3.00, and from 3.00
    strike_step: int
    most_strikes: int  # in one expiry
    share: float  # of all series
    venues: tuple[str, ...]
    penny: bool | None = None  # announced in a `listing` event

    @property
    def is_index(self) -> bool:
        return self.venues == ("CBOE",)


_EQUITY_VENUES = ("BZX", "EDGX", "CBOE")

SPX = Product("SPX", 375_000, 0.10, 0.19, 0.15, 0.40, (5, 10), 500, 240, 0.80, ("CBOE",))
# Nickels and dimes are valid in VIX both before and after it joined the Penny Program.
VIX = Product("VIX", 2_400, 0.0, 1.00, -0.25, 0.15, (5, 10), 100, 30, 0.08, ("CBOE",))
SPY = Product("SPY", 37_400, 0.10, 0.19, 0.15, 0.04, (1, 1), 100, 160, 0.08, _EQUITY_VENUES, True)
ACME = Product("ACME", 5_000, 0.0, 0.35, 0.10, 0.15, (1, 5), 100, 40, 0.02, _EQUITY_VENUES, True)
ZENO = Product("ZENO", 8_000, 0.0, 0.45, 0.10, 0.40, (5, 10), 250, 30, 0.02, _EQUITY_VENUES, False)
PRODUCTS = (SPX, VIX, SPY, ACME, ZENO)

# No firm is in two groups, so that one cross cannot take another's futures or reverse it by chance.
BROKERS = ("ALFA", "CHRL", "ECHO", "GOLF", "INDA", "KILO")
BROKERS_WITHOUT_LINKS = ("OSCR", "QUBC")  # their futures are found by parties and time
MARKET_MAKERS = ("BRVO", "DLTA", "FXTR", "HOTL", "JULT")
