"""Random fault schedules against the real agents and barrier.

A fleet flies several in a row, so that later ones meet it crowded, with leases and write-offs under way. Three quarters
of the fleets have walls, and the rest one ball. In two thirds of each the agents try to collide.
"""

import itertools
import random
from typing import NamedTuple

import joblib

from benchmarks.adversary import FATES, Trial, Weather
from benchmarks.table import Target, at_least, at_most, table

SAMPLES, IN_A_ROW = 8, 5
SIZES = {2: 34, 3: 42, 4: 11, 5: 7, 6: 2, 7: 2, 8: 2}  # with their shares


class Flown(NamedTuple):
    """One fleet's schedules that were `violated`, its `moves`, and those made `without` an agent."""

    size: int
    crashed: bool
    violated: int
    moves: int
    without: int
    least: float


def _spell(draw: random.Random, nodes: list[str], crashes: bool) -> Weather:
    """Loss, delay and repeats, one-way cuts, a node that is deaf or mute, and dead nodes, each present or not."""
    weather = Weather()
    if draw.random() < 0.5:
        weather.fates = draw.choices(FATES, k=draw.randint(1, 4)) + [(0.0,)] * draw.choice((0, 3, 12, 40))
    if draw.random() < 0.25:
        weather.cut = set(draw.choices(list(itertools.permutations(nodes, 2)), k=draw.randint(1, len(nodes))))
    if draw.random() < 0.35:
        apart, ways = draw.sample(nodes, draw.choice((1, 1, 2))), draw.choice(((1,), (-1,), (1, -1)))
        weather.cut |= {(one, other)[::way] for one in apart for other in nodes if other not in apart for way in ways}
    if draw.random() < 0.25:
        weather.down = {draw.choice(nodes) if crashes else "sync"}
    return weather


def fly(seed: int) -> Flown:
    """One fleet, through `IN_A_ROW` schedules."""
    draw = random.Random(seed)
    size, graph = draw.choices(list(SIZES), list(SIZES.values()))[0], draw.choice(("proximity", "complete"))
    rule, on_silence = "directional" if seed % 4 else "regrowing", draw.choice(("follow", "follow", "brake"))
    trial = Trial(seed, size, graph, ram=seed % 3 > 0, rule=rule, on_silence=on_silence)
    crashes, violated, weather = seed % 5 < 2, 0, Weather()
    for _ in range(IN_A_ROW):
        broken = []
        for sample in range(SAMPLES):
            if draw.random() < (0.15 if sample else 0.6):
                weather = _spell(draw, [*trial.formation.names, "sync"], crashes)
            weather.seed = draw.getrandbits(32)
            broken += trial.sample(weather)
        violated += bool(broken)
    return Flown(size, trial.crashed, violated, trial.moves, trial.moves_without, trial.least)


def run(quick: bool) -> list[Target]:
    """100,000 schedules."""
    fleets = joblib.Parallel(n_jobs=-1)(joblib.delayed(fly)(seed) for seed in range(20 if quick else 20_000))
    groups = {f"{size} agents": [fleet for fleet in fleets if fleet.size == size] for size in SIZES}
    groups |= {"All": fleets, "With a death": [fleet for fleet in fleets if fleet.crashed]}
    rows = [
        (name, IN_A_ROW * len(own), *(sum(getattr(f, key) for f in own) for key in ("moves", "without", "violated")))
        for name, own in groups.items()
    ]
    table("Fault schedules", ("Fleets", "Schedules", "New plans", "Of those, past a write-off", "Violations"), rows)
    if violating := [seed for seed, fleet in enumerate(fleets) if fleet.violated]:
        print(f"The seeds that violate: {violating[:200]}\n")
    return [
        at_least("schedules", IN_A_ROW * len(fleets), 100 if quick else 100_000),
        at_most("schedules with a violation", sum(fleet.violated for fleet in fleets), 0),
    ]
