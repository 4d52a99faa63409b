"""The simulated classes and firms. ACME, ZENO and every firm are made up."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Product:
    """Amounts are in cents."""

    name: str
    level: int  # of the underlying in January 2021
    growth: float  # a year, so that other dates have believable strikes
    volatility: float
    skew: float  # above zero, low strikes are dearer than high ones
    width: float  # half the spread grows by this times the root of the price
    ticks: tuple[int, int]  # under 3.00, and from 3.00
    strike_step: int  # of the clean trading. Planted scenes take the strikes halfway between
    most_strikes: int  # in one expiry
    share: float  # of all series
    venues: tuple[str, ...] = ("CBOE", "BZX", "EDGX")
    futures: tuple[str, ...] = ()  # the full size, then any smaller one
    penny: bool | None = None  # announced in a `listing` event


SPX = Product(
    "SPX", 375_000, 0.10, 0.19, 0.15, 0.40, (5, 10), 1000, 240, 0.79, ("CBOE",), ("ES", "MES")
)
# Nickels and dimes are valid in VIX both before and after it joined the Penny Program.
VIX = Product("VIX", 2_400, 0, 1, -0.25, 0.15, (5, 10), 100, 30, 0.08, ("CBOE",), ("VX", "VXM"))
SPIKE = Product("SPIKE", 2_450, 0, 1, -0.25, 0.25, (5, 10), 100, 30, 0.01, ("MIAX",), ("SPK",))
SPY = Product("SPY", 37_400, 0.10, 0.19, 0.15, 0.04, (1, 1), 100, 160, 0.08, penny=True)
ACME = Product("ACME", 5_000, 0, 0.35, 0.10, 0.15, (1, 5), 100, 40, 0.02, penny=True)
ZENO = Product("ZENO", 8_000, 0, 0.45, 0.10, 0.40, (5, 10), 500, 30, 0.02, penny=False)
PRODUCTS = (SPX, VIX, SPIKE, SPY, ACME, ZENO)
CBOE_INDEXES = (SPX, VIX)  # the only ones that trade overnight
EQUITIES = (SPY, ACME, ZENO)

FUTURES_MULTIPLIERS = {"ES": 50, "MES": 5, "SP": 250, "VX": 1000, "VXM": 100, "SPK": 1000}
QCC_VENUES = ("CBOE", "EDGX", "ISE", "PHLX", "MIAX", "BOX", "AMEX")

# No firm is in two groups, so that one cross cannot take another's futures or reverse it by chance.
BROKERS = ("ALFA", "CHRL", "ECHO", "GOLF", "INDA", "KILO")
BROKERS_WITHOUT_LINKS = ("OSCR", "QUBC")  # their futures are found by parties and time
MARKET_MAKERS = ("BRVO", "DLTA", "FXTR", "HOTL", "JULT")
MEMBER_FIRMS = (BROKERS[0], BROKERS_WITHOUT_LINKS[0], MARKET_MAKERS[0])

# Firms, or FIRM:ACCOUNT, under common control. Only the scenes about owners use them.
OWNERS = {"Alfa Group": ("ALFA:HOUSE", "LIMA", "MIKE:A7")}
