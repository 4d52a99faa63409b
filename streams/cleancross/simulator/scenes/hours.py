"""Scenes at the edges of sessions, and at the last trading times of options and futures."""

from datetime import time, timedelta

from cleancross.model.times import SECOND
from cleancross.simulator import dates
from cleancross.simulator.day import Day
from cleancross.simulator.products import ACME, SPIKE, SPX, SPY, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours

SCENES = Scenes()


def move_to_open(stage: Stage, opens: int, *, too_early: bool) -> None:
    stage.move_to(opens - 1 if too_early else opens)


def _move_to_close(stage: Stage, closes: int, *, too_late: bool) -> None:
    stage.move_to(closes if too_late else closes - 1)


@SCENES.add(
    "session",
    when=lambda day: day.has_permanent_rfc and day.has_floor,
    breach="a floor RFC in the last second before the open",
    near_miss="a floor RFC in the first second after the open",
)
def floor_at_the_open(stage: Stage, breach: bool) -> str:
    move_to_open(stage, stage.day.open, too_early=breach)
    rfc = stage.rfc()
    rfc.channel = "floor"
    return stage.execute(rfc)


@SCENES.add(
    "session",
    when=lambda day: SPIKE in day.products,
    breach="an RFC on MIAX during Cboe's overnight session",
    near_miss="an RFC on MIAX in the first second after the open",
)
def miax_overnight(stage: Stage, breach: bool) -> str:
    stage.move_to(stage.day.overnight_close - 60 if breach else stage.day.open)
    return stage.execute(stage.rfc(SPIKE))


def _overnight_open_is_known(day: Day) -> bool:
    """No source says when it opened after a holiday, in its first months of evening hours."""
    unsure = dates.EVENING_OPEN_FROM <= day.date < dates.HOLIDAY_SESSIONS_FROM
    return not (unsure and dates.is_holiday(day.date - timedelta(1)))


@SCENES.add(
    "session",
    when=lambda day: day.has_permanent_rfc and _overnight_open_is_known(day),
    breach="an electronic RFC in the last second before the overnight session",
    near_miss="an electronic RFC in the first second of the overnight session",
)
def overnight_open(stage: Stage, breach: bool) -> str:
    move_to_open(stage, stage.day.overnight_open, too_early=breach)
    return stage.execute(stage.rfc())


@SCENES.add(
    "session",
    when=lambda day: day.has_permanent_rfc,
    breach="an electronic RFC in the first second after the overnight session",
    near_miss="an electronic RFC in the last second of the overnight session",
)
def overnight_close(stage: Stage, breach: bool) -> str:
    _move_to_close(stage, stage.day.overnight_close, too_late=breach)
    return stage.execute(stage.rfc(VIX))


def _last_close_is_known(day: Day) -> bool:
    """Cboe's pages disagree about half days, once those have a Curb session."""
    return day.has_regular_hours and not (day.closes_early and day.date >= dates.HALF_DAY_CURB_FROM)


@SCENES.add(
    "session",
    when=lambda day: day.has_rfc and _last_close_is_known(day),
    breach="an electronic RFC in the first second after the day's last session",
    near_miss="an electronic RFC in the last second of the day's last session",
)
def last_close(stage: Stage, breach: bool) -> str:
    _move_to_close(stage, stage.day.last_close, too_late=breach)
    return stage.execute(stage.rfc())


@SCENES.add(
    "session",
    when=in_regular_hours,
    breach="a QCC in an equity option in the first second after the stock market closes",
    near_miss="a QCC in SPY, which trades 15 minutes longer, in that second",
)
def equity_close(stage: Stage, breach: bool) -> str:
    stage.move_to(stage.day.equity_close)
    return stage.execute(stage.ticket("qcc", stage.fresh_strike(ACME if breach else SPY), 1_000))


@SCENES.add(
    "expiry",
    breach="a combo in a series that expired last week",
    near_miss="a combo in the next series to expire",
)
def expired_last_week(stage: Stage, breach: bool) -> str:
    since = stage.day.date - timedelta(7 if breach else 0)
    expiry = next(dates.expiries_trading("SPX", since))
    return stage.execute(stage.combo(stage.fresh_strike(SPX, expiry)))


@SCENES.add(
    "expiry",
    when=lambda day: dates.expiring("SPXW", "SPX", day.date),
    breach="an expiring SPXW combo in the first second after the stock market closes",
    near_miss="an expiring SPXW combo in the last second before the stock market closes",
)
def weekly_on_its_last_day(stage: Stage, breach: bool) -> str:
    _move_to_close(stage, stage.day.equity_close, too_late=breach)
    expiry = dates.Expiry("SPXW", stage.day.date)
    return stage.execute(stage.combo(stage.fresh_strike(SPX, expiry)))


@SCENES.add(
    "expiry",
    when=lambda day: dates.expiring("SPX", "SPX", day.date),
    breach="a combo in AM-settled SPX on its expiry day",
    near_miss="a combo in PM-settled SPXW on its expiry day",
)
def settled_in_the_morning(stage: Stage, breach: bool) -> str:
    expiry = dates.Expiry("SPX" if breach else "SPXW", stage.day.date)
    return stage.execute(stage.combo(stage.fresh_strike(SPX, expiry)))


@SCENES.add(
    "expiry",
    when=lambda day: dates.expiring("VIX", "VIX", day.date),
    breach="a VIX combo after the open on its expiry day",
    near_miss="a combo in the next VIX series to expire",
)
def vix_on_its_expiry_day(stage: Stage, breach: bool) -> str:
    listed = dates.expiries if breach else dates.expiries_trading
    return stage.execute(stage.combo(stage.fresh_strike(VIX, next(listed("VIX", stage.day.date)))))


def _next_spxo(day: Day) -> dates.Expiry | None:
    if day.date < dates.SPXO_FROM:
        return None
    return next(e for e in dates.expiries_trading("SPX", day.date) if e.root == "SPXO")


@SCENES.add(
    "expiry",
    when=lambda day: (spxo := _next_spxo(day)) and spxo.last_day == day.date,
    breach="an SPXO combo just after 16:00 on the day before its expiry",
    near_miss="an SPXO combo just before 16:00 on the day before its expiry",
)
def spxo_on_its_last_day(stage: Stage, breach: bool) -> str:
    _move_to_close(stage, stage.day.equity_close, too_late=breach)
    return stage.execute(stage.combo(stage.fresh_strike(SPX, _next_spxo(stage.day))))


@SCENES.add(
    "futures_contract",
    when=lambda day: day.has_rfc,
    breach="the combo is exchanged for an ES contract that has expired",
    near_miss="the combo is exchanged for the ES contract after the front month",
)
def expired_future(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    since = stage.day.date - timedelta(100) if breach else hedge.expires + timedelta(1)
    hedge.expires = next(dates.futures_expiries("SPX", since))
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_contract",
    when=lambda day: day.date > dates.LAST_SP,
    breach="the combo is exchanged for SP, which is delisted",
    near_miss="the combo is exchanged for MES",
)
def delisted_future(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    return stage.execute(rfc, stage.hedge(rfc, "SP" if breach else "MES"))


def _future_expires(option_class: str, day: Day) -> bool:
    return next(dates.futures_expiries(option_class, day.date)) == day.date


@SCENES.add(
    "futures_contract",
    when=lambda day: day.has_rfc and _future_expires("SPX", day),
    breach="the expiring ES trades a second after 09:30",
    near_miss="the expiring ES trades a second before 09:30",
)
def es_on_its_last_day(stage: Stage, breach: bool) -> str:
    day = stage.day
    stage.move_to(day.open + 10)
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    hedge.expires, hedge.ts = day.date, day.ts(day.open) + (SECOND if breach else -SECOND)
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_contract",
    when=lambda day: day.has_permanent_rfc and _future_expires("VIX", day),
    breach="the expiring VX trades a second after 09:00",
    near_miss="the expiring VX trades a second before 09:00",
)
def vx_on_its_last_day(stage: Stage, breach: bool) -> str:
    day = stage.day
    stops = day.second_at(time(9))
    stage.move_to(stops + 10)
    rfc = stage.rfc(VIX)
    hedge = stage.hedge(rfc)
    hedge.expires, hedge.ts = day.date, day.ts(stops) + (SECOND if breach else -SECOND)
    return stage.execute(rfc, hedge)
