"""A seeded trading day in three index and three equity classes, with breaches planted in it.

    from cleancross.simulator import simulate

    simulation = simulate(seed=7, quotes=20_000_000, series=20_000, crosses=2_000)
    for batch in simulation.batches():  # in time order, in flat memory; the same on every call
        ...
    simulation.planted  # each breach and near miss, known before any batch is made
    simulation.compare(findings).agrees  # whether exactly the breaches failed

`simulate` takes the fields of `Plan`; `simulate(**TINY)` makes a few thousand events.
`writing.write_folder` saves a simulation as files.

What is planted follows from how each scene is written, under `simulation.config`. Nothing here
imports the rules or the engine, so agreement with their findings is evidence about both.
"""

from typing import Any

from cleancross.simulator.plan import TINY, Plan
from cleancross.simulator.planted import Comparison, Plant
from cleancross.simulator.simulation import Simulation

__all__ = ["TINY", "Comparison", "Plan", "Plant", "Simulation", "simulate"]


def simulate(**plan: Any) -> Simulation:
    return Simulation(Plan(**plan))
