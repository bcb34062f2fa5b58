"""Dense fleets of small, agile vehicles. The files in `cases/crowds` are other planners' cases, and name them."""

from typing import Any

import numpy as np

from trials.scenarios.files import ScenarioFile, agents_between, case_files, on_circle
from trials.scenarios.fleets import spaced_trips

CROWD_CASES = case_files("crowds")
ROOM = np.array([1.5, 1.5, 1.0])  # m, half the sides of the room of random20


def crowded_room(seed: int, count: int = 60) -> ScenarioFile:
    """Return a crowd with random starts and goals, in the room of random20 and with its limits."""
    random = np.random.default_rng(seed)
    inside = ROOM - 0.01
    trips = spaced_trips(count, lambda: random.uniform(-inside, inside, (2, 3)), spacing=0.35)
    agents = agents_between(trips[:, 0], trips[:, 1], prefix="r", first=0)
    return _crowd(agents, max_acceleration=1.0, box=ROOM.tolist())


def crowded_circle(count: int = 20, radius: float = 8.0) -> ScenarioFile:
    """Return a crowd in which each agent crosses a circle to the opposite side, with the limits of cube8."""
    starts = on_circle(radius, 2 * np.pi * np.arange(count) / count)
    return _crowd(agents_between(starts, -starts, prefix="r", first=0), max_acceleration=2.0)


def _crowd(agents: list[dict[str, Any]], max_acceleration: float, **world: Any) -> ScenarioFile:
    return {
        "vehicle": {"max_acceleration": max_acceleration},
        "coupling": {"min_distance": 0.3},
        "world": {"mean_motion": 0, **world},
        "agents": agents,
    }
