"""Each threshold of EDGX 21.5(e), on both sides. NAMES[n] has rank n unless a test moves it."""

from collections import Counter
from datetime import date
from itertools import product
from string import ascii_uppercase

import pytest

from cleancross.errors import InputError
from cleancross.model.prices import parse_price
from cleancross.model.records import Place
from cleancross.reference.penny.history import ClassEvent, History, Month
from cleancross.reference.penny.program import Readings, compute_membership
from cleancross.rules.rulebook import Rulebook

NAMES = [None, *("K" + "".join(pair) for pair in product(ascii_uppercase, repeat=2))][:481]


def month(text):
    return Month(*map(int, text.split("-")[:2]))


def months(first, last):
    current = month(first)
    while current <= month(last):
        yield current
        current = current.plus(1)


class Market:
    def __init__(self, last, first="2019-11"):
        self.history = History()
        for each in months(first, last):
            self.history.volumes[each] = Counter({NAMES[n]: 10_000 - 10 * n for n in range(1, 481)})
            for name in NAMES[1:]:
                self.history.prices[name, each] = {None: parse_price("50")}

    def rank(self, name, rank, first, last=None):
        """Put a class, new or from further down, just above the one that had that rank."""
        for each in months(first, last or first):
            self.history.volumes[each][name] = 10_000 - 10 * rank + 1
            self.history.prices.setdefault((name, each), {None: parse_price("50")})
        return self

    def price(self, name, dollars, when):
        day = date.fromisoformat(when) if len(when) > 7 else None
        self.history.prices[name, month(when)][day] = parse_price(dollars)
        return self

    def event(self, day, name, kind, from_class=None, until=None):
        day, until = date.fromisoformat(day), until and date.fromisoformat(until)
        place = Place("events.csv", len(self.history.events) + 2)
        self.history.events.append(ClassEvent(place, day, name, kind, from_class, until))
        return self

    def membership(self, holidays=(), **readings):
        calendar = Rulebook({"holidays": list(holidays)}).calendar
        return compute_membership(self.history, calendar, Readings(**readings))

    def story(self, name, **more):
        return [
            (str(change.day), change.status, change.paragraph)
            for change in self.membership(**more).changes
            if change.option_class == name and change.status != "outside"
        ]


FIRST_IN = ("2020-07-01", "enters", "(1)")


def first_members(market):
    return {c.option_class for c in market.membership().on(date(2020, 7, 1)) if c.penny}


def test_the_initial_selection_ends_at_363():
    assert first_members(Market("2020-06")) == set(NAMES[1:364])


@pytest.mark.parametrize(("price", "chosen"), [("199.99", 10), ("200", 364)])
def test_a_class_at_200_on_expiration_friday_gives_its_place_to_the_364th(price, chosen):
    market = Market("2020-06").price(NAMES[10], price, "2020-06-19")
    market.price(NAMES[10], "1", "2020-06-18").price(NAMES[10], "999", "2020-06-30")
    assert first_members(market) & {NAMES[10], NAMES[364]} == {NAMES[chosen]}


def test_a_pilot_class_stays_at_any_price_but_not_at_any_rank():
    market = Market("2020-06").price(NAMES[1], "3000", "2020-06")
    market.event("2020-01-02", NAMES[1], "pilot").event("2020-01-02", NAMES[364], "pilot")
    assert market.story(NAMES[1]) == [FIRST_IN]
    assert market.story(NAMES[364]) == [("2020-07-01", "leaves", "(1)")]


@pytest.mark.parametrize(
    ("busy", "chosen"),
    [("2019-10", False), ("2019-11", True), ("2020-04", True), ("2020-05", False)],
)
def test_the_initial_selection_counts_november_to_april(busy, chosen):
    market = Market("2020-06", first="2019-10").rank(NAMES[400], 1, busy)
    assert (NAMES[400] in first_members(market)) is chosen


def test_classes_tied_at_the_cut_are_both_in():
    market = Market("2020-06")
    for volumes in market.history.volumes.values():
        volumes[NAMES[364]] = volumes[NAMES[363]]
    assert first_members(market) == set(NAMES[1:365])


JANUARY_IN = ("2021-01-04", "enters", "(2)(A)")


@pytest.mark.parametrize(
    ("rank", "price", "story"),
    [(300, "199.99", [JANUARY_IN]), (301, "199.99", []), (300, "200", [])],
)
def test_the_review_adds_the_top_300_under_200(rank, price, story):
    market = Market("2020-11").rank(NAMES[470], rank, "2020-06", "2020-11")
    assert market.price(NAMES[470], price, "2020-11").story(NAMES[470]) == story


def test_dear_classes_take_none_of_the_300_places_unless_read_the_other_way():
    market = Market("2020-11").rank(NAMES[470], 301, "2020-06", "2020-11")
    market.price(NAMES[1], "200", "2020-11")
    assert market.story(NAMES[470]) == [JANUARY_IN]
    assert market.story(NAMES[470], rank_all_prices=True) == []


def test_a_review_does_not_remove_in_april_what_it_added_in_january():
    market = Market("2020-11")
    for name in NAMES[1:171]:
        market.price(name, "200", "2020-11")
    assert market.story(NAMES[430]) == [JANUARY_IN]


def test_the_last_price_of_november_counts():
    market = Market("2020-11").rank(NAMES[470], 200, "2020-06", "2020-11")
    market.history.prices[NAMES[470], month("2020-11")].clear()
    market.price(NAMES[470], "150", "2020-11-30").price(NAMES[470], "250", "2020-11-02")
    assert market.story(NAMES[470]) == [JANUARY_IN]


@pytest.mark.parametrize(
    ("rank", "later"), [(425, []), (426, [("2021-04-01", "leaves", "(2)(B)")])]
)
def test_the_review_removes_those_outside_425(rank, later):
    market = Market("2020-11").rank(NAMES[5], rank + 1, "2020-06", "2020-11")
    assert market.story(NAMES[5]) == [FIRST_IN, *later]


def test_a_member_is_not_removed_for_its_price_but_is_for_not_trading():
    market = Market("2020-11").price(NAMES[5], "900", "2020-11")
    for each in months("2020-06", "2020-11"):
        del market.history.volumes[each][NAMES[6]]
    assert market.story(NAMES[5]) == [FIRST_IN]
    assert market.story(NAMES[6]) == [FIRST_IN, ("2021-04-01", "leaves", "(2)(B)")]


def test_there_is_no_review_without_november():
    market = Market("2020-10").rank(NAMES[5], 470, "2020-06", "2020-10")
    assert market.story(NAMES[5]) == [FIRST_IN]
    assert "review of December 2020 and later" in market.membership().notes[-1]


def test_a_holiday_in_the_settings_moves_the_day():
    market = Market("2020-11").rank(NAMES[470], 100, "2020-06", "2020-11")
    story = market.story(NAMES[470], holidays=["2021-01-04"])
    assert story == [("2021-01-05", "enters", "(2)(A)")]


@pytest.mark.parametrize(
    ("listed", "rank", "price", "eligible"),
    [
        ("2020-07-15", 300, "199.99", True),
        ("2020-07-15", 301, "199.99", False),
        ("2020-07-15", 300, "200", False),
        ("2020-08-03", 300, "50", True),  # the first trading day, so August is a full month
        ("2020-08-04", 300, "50", False),
    ],
)
def test_a_new_class_is_eligible_in_the_top_300_of_its_first_full_month(
    listed, rank, price, eligible
):
    market = Market("2020-10").event(listed, "NEW", "listed").rank("NEW", rank, "2020-08")
    story = market.price("NEW", price, "2020-08").story("NEW")
    assert story == [("2020-09-01", "eligible", "(3)")] * eligible
    assert "NEW" not in market.membership().members


@pytest.mark.parametrize(
    ("rank", "price", "eligible"), [(75, "199.99", True), (76, "199.99", False), (75, "200", False)]
)
def test_growth_into_the_top_75_is_eligible_in_the_second_month_after(rank, price, eligible):
    market = Market("2020-10").rank(NAMES[470], rank, "2020-05", "2020-10")
    story = market.price(NAMES[470], price, "2020-10").story(NAMES[470])
    assert story == [("2020-12-01", "eligible", "(4)")] * eligible


@pytest.mark.parametrize(
    ("listed", "busy", "added", "leaves"),
    [
        ("2020-11-16", "2020-12", "2021-01-04", 2022),  # 2021 is its full calendar year
        ("2020-12-15", "2021-01", "2021-02-01", 2023),
    ],
)
def test_a_new_class_is_held_for_a_full_calendar_year(listed, busy, added, leaves):
    market = Market("2022-11").event(listed, "NEW", "listed").rank("NEW", 10, busy)
    story = market.event(added, "NEW", "added").story("NEW")
    april = {2021: "2021-04-01", 2022: "2022-04-01", 2023: "2023-04-03"}
    assert story == [
        (added, "enters", "(3)"),
        *((april[year], "stays", "(3)") for year in range(2021, leaves)),
        (april[leaves], "leaves", "(2)(B)"),
    ]


@pytest.mark.parametrize(
    ("busy", "added", "later"),
    [
        ("2020-12", "2021-02-01", [("2021-04-01", "stays", "(4)")]),
        ("2021-05", "2021-07-01", []),
    ],
)
def test_a_grown_class_is_held_for_the_rest_of_the_year(busy, added, later):
    market = Market("2021-11").rank(NAMES[470], -10_000, busy)
    assert market.story(NAMES[470], add_eligible=True) == [
        (added, "enters", "(4)"),
        *later,
        ("2022-04-01", "leaves", "(2)(B)"),
    ]


def test_an_addition_that_the_rule_does_not_allow_is_an_error():
    with pytest.raises(InputError, match=r"events.csv:2: KAA is not eligible on 2020-09-01"):
        Market("2020-10").event("2020-09-01", NAMES[1], "added").membership()


@pytest.mark.parametrize(("day", "leaves"), [("2021-01-04", "2022"), ("2021-01-05", "2023")])
def test_a_members_spin_off_enters_at_once_and_is_held_a_full_year(day, leaves):
    story = Market("2022-11").event(day, "SPIN", "corporate_action", NAMES[1]).story("SPIN")
    assert story[0] == (day, "enters", "(5)")
    assert (story[-1][0][:4], story[-1][1]) == (leaves, "leaves")


def test_the_spin_off_of_an_outsider_does_not_enter():
    market = Market("2020-11").event("2020-10-01", "SPIN", "corporate_action", NAMES[400])
    assert market.story("SPIN") == []


@pytest.mark.parametrize("kind", ["delisted", "ineligible"])
def test_a_closed_class_stays_until_its_last_options_expire(kind):
    market = Market("2020-11").rank(NAMES[5], 470, "2020-06", "2020-11")
    assert market.event("2020-08-03", NAMES[5], kind, until="2022-01-21").story(NAMES[5]) == [
        FIRST_IN,
        ("2021-04-01", "stays", "(6)"),
        ("2022-01-24", "leaves", "(6)"),
    ]


def test_a_class_delisted_before_the_start_gives_up_its_place():
    market = Market("2020-11").event("2020-06-29", NAMES[5], "delisted")
    assert market.story(NAMES[5]) == []
    assert market.story(NAMES[364]) == [FIRST_IN]


def test_a_later_start_takes_the_members_and_holds_as_given():
    market = Market("2022-11", first="2022-06").event("2022-07-01", NAMES[470], "member")
    market.event("2022-07-01", NAMES[472], "member", until="2023-04-02")
    assert market.story(NAMES[472])[1:] == [("2023-04-03", "leaves", "(2)(B)")]
    market.event("2022-07-01", NAMES[471], "member", until="2023-04-03")
    assert market.story(NAMES[470])[1:] == [("2023-04-03", "leaves", "(2)(B)")]
    assert market.story(NAMES[471])[1:] == [("2023-04-03", "stays", "")]
    assert market.story(NAMES[300]) == [("2023-01-03", "enters", "(2)(A)")]


def test_only_prices_that_matter_are_needed():
    market = Market("2020-06")
    del market.history.prices[NAMES[364], month("2020-06")]
    assert len(first_members(market)) == 363
    del market.history.prices[NAMES[363], month("2020-06")]
    with pytest.raises(InputError, match=f"{NAMES[363]} has no price on 2020-06-19"):
        market.membership()


def test_missing_months_are_errors_not_zeros():
    market = Market("2020-11")
    del market.history.volumes[month("2020-08")]
    with pytest.raises(InputError, match="2020-08 is missing"):
        market.membership()
    late = Market("2021-11", first="2021-07")
    with pytest.raises(InputError, match="no members to start from"):
        late.membership()
    with pytest.raises(InputError, match="December 2021 needs volumes from 2021-06"):
        late.event("2021-07-01", NAMES[1], "member").membership()
