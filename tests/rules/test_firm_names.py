"""Two systems rarely agree on the letter case of a firm's name."""

import json
import random
import re

import pytest

from tests.store.tangled_days import tangled_days
from tests.support.events import cross, judge, party


@pytest.mark.parametrize("seed", range(3))
def test_the_case_of_a_firms_name_changes_no_outcome(seed):
    dice = random.Random(seed)
    own = {"origin": party("ALFA", account="7"), "contras": [party("ALFA", account="7")]}
    events = [*tangled_days(seed, days=1)[:-10], cross(cross_id="OWN", **own)]

    def respelt(name):
        return "".join(dice.choice((letter, letter.lower())) for letter in name[0])

    mixed = json.loads(re.sub("ALFA|BRVO|CHAR", respelt, json.dumps(events)))
    clean, messy = ([(f.key, f.check, f.outcome) for f in judge(each)] for each in (events, mixed))
    assert messy == clean
