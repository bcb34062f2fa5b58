"""Seeded random scenarios, and the figures that many-seed benchmarks print."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, norm, unit

MIN_DISTANCE = 0.7
SPACING = 0.75  # between any two starts, and any two goals
VOLUME = 5.0**3 / 12  # m³ for each agent
SPREAD = ("Least", "Median", "Most")


def scattered(count: int, draw: Callable[[], Array], spacing: float, side: float = np.inf) -> Array:
    """`count` pairs of start and goal from `draw`, each inside the cube and `spacing` from those before it."""
    trips = np.empty((0, 2, 3))
    for _ in range(1000 * count):
        trip = draw()
        if np.abs(trip).max() <= side / 2 and (norm(trips - trip) >= spacing).all():
            trips = np.concatenate([trips, trip[None]])
            if len(trips) == count:
                return trips
    raise ValueError(f"{count} trips do not fit {spacing:.3g} m apart")


def reconfiguration(seed: int, count: int = 12, trip: float | None = None) -> dict[str, Any]:
    """A minimal scenario in a cube of fixed density, with uniform attitudes. Goals are anywhere, or `trip` away."""
    random, side = np.random.default_rng(seed), (count * VOLUME) ** (1 / 3)

    def draw() -> Array:
        start, goal = random.uniform(-side / 2, side / 2, (2, 3))
        return np.array([start, goal if trip is None else start + trip * unit(random.standard_normal(3))])

    def pose(position: Array) -> dict[str, list[float]]:
        return {"position": position.tolist(), "orientation_xyzw": unit(random.standard_normal(4)).tolist()}

    agents = [
        {"name": f"sc{number}", "start": pose(start), "goal": pose(goal)}
        for number, (start, goal) in enumerate(scattered(count, draw, SPACING, side), 1)
    ]
    return {"coupling": {"min_distance": MIN_DISTANCE}, "agents": agents}


def spread(values: Iterable[float | None]) -> list[float | None]:
    """The columns `SPREAD` of those `values` that exist."""
    known = [value for value in values if value is not None]
    return np.percentile(known, [0, 50, 100]).tolist() if known else [None] * 3
