"""Random fault schedules against the real agents and barrier.

Three quarters have walls, and the rest one ball. In two thirds of each the agents try to collide.
"""

import itertools
import random

import joblib

from benchmarks.adversary import FATES, Trial, Weather
from benchmarks.table import Target, at_least, at_most, table

SAMPLES = 12


def _spell(draw: random.Random, nodes: list[str], crashes: bool) -> Weather:
    """Loss, delay and repeats, one-way cuts and dead nodes, each present or not."""
    weather = Weather()
    if draw.random() < 0.7:
        weather.fates = draw.choices(FATES, k=draw.randint(1, 4)) + [(0.0,)] * draw.randint(0, 12)
    if draw.random() < 0.3:
        weather.cut = set(draw.choices(list(itertools.permutations(nodes, 2)), k=draw.randint(1, 4)))
    if draw.random() < 0.15:
        weather.down = {draw.choice(nodes) if crashes else "sync"}
    return weather


def schedule(seed: int) -> tuple[int, int, bool, float]:
    """Fly one schedule. Returns the promises broken, the plans accepted, if an agent died, and the least distance."""
    draw = random.Random(seed)
    size, graph = draw.choice((2, 2, 3)), draw.choice(("proximity", "complete"))
    trial = Trial(seed, size, graph, ram=seed % 3 > 0, rule="directional" if seed % 4 else "regrowing")
    crashes, broken, weather = seed % 10 == 0, 0, Weather()
    for _ in range(SAMPLES * (1 + crashes)):
        if draw.random() < 0.4:
            weather = _spell(draw, [*trial.formation.names, "sync"], crashes)
        weather.seed = draw.getrandbits(32)
        broken += len(trial.sample(weather))
    return broken, trial.moves, trial.crashed, trial.tally.summary(finished=False)["min_distance"]


def run(quick: bool) -> list[Target]:
    """10,000 schedules, and a tenth more in which agents may die too."""
    count = 40 if quick else 11_000
    results = joblib.Parallel(n_jobs=-1)(joblib.delayed(schedule)(seed) for seed in range(count))
    groups = {
        name: [result for result in results if result[2] == crashed]
        for name, crashed in (("Network and sync node", False), ("An agent died too", True))
    }
    rows = [
        (name, len(own), sum(r[1] for r in own), sum(r[0] > 0 for r in own), min((r[3] for r in own), default=None))
        for name, own in groups.items()
    ]
    table("Fault schedules", ("Faults", "Schedules", "New plans accepted", "Violations", "Least distance, m"), rows)
    return [
        at_least("schedules without an agent's death", rows[0][1], 30 if quick else 10_000),
        at_most("schedules with a violation", rows[0][3] + rows[1][3], 0),
    ]
