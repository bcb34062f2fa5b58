"""Fleets with random starts and goals in empty space."""

from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, norm, unit
from trials.scenarios.files import ScenarioFile

MIN_DISTANCE = 0.7  # m
SPACING = 0.75  # m between any two starts, and between any two goals
VOLUME_PER_AGENT = 5.0**3 / 12  # m³


def spaced_trips(count: int, draw_trip: Callable[[], Array], spacing: float, side: float = np.inf) -> Array:
    """Return `count` trips, (count, 2, 3), by rejection sampling. A trip is a start and a goal position.

    Args:
        count: The number of trips.
        draw_trip: Returns a random trip, (2, 3).
        spacing: The least distance between two starts, and between two goals, in metres.
        side: The side of a cube round the origin that must contain every start and goal, in metres.
    """
    trips = np.empty((0, 2, 3))
    for _ in range(1000 * count):
        trip = draw_trip()
        is_inside = np.abs(trip).max() <= side / 2
        if is_inside and (norm(trips - trip) >= spacing).all():
            trips = np.concatenate([trips, trip[None]])
        if len(trips) == count:
            return trips
    raise ValueError(f"{count} trips do not fit {spacing:.3g} m apart")


def reconfiguration(seed: int, count: int = 12, trip_length: float | None = None) -> ScenarioFile:
    """Return a fleet that moves between random poses in a cube, whose size keeps the fleet's density fixed.

    Each goal is anywhere in the cube, or else `trip_length` metres from its start.
    """
    random = np.random.default_rng(seed)
    side = (count * VOLUME_PER_AGENT) ** (1 / 3)

    def draw_trip() -> Array:
        start, goal = random.uniform(-side / 2, side / 2, (2, 3))
        if trip_length is not None:
            goal = start + trip_length * unit(random.standard_normal(3))
        return np.array([start, goal])

    def random_pose_at(position: Array) -> dict[str, list[float]]:
        attitude = unit(random.standard_normal(4))
        return {"position": position.tolist(), "orientation_xyzw": attitude.tolist()}

    trips = spaced_trips(count, draw_trip, SPACING, side)
    agents = [
        {"name": f"sc{number}", "start": random_pose_at(start), "goal": random_pose_at(goal)}
        for number, (start, goal) in enumerate(trips, 1)
    ]
    return {"coupling": {"min_distance": MIN_DISTANCE}, "agents": agents}
