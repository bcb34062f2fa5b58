"""Transfers between relative orbits, round a circular reference orbit."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trials.references.hill import RelativeOrbit, on_relative_orbit
from trials.scenarios.files import ScenarioFile, case_files

MEAN_MOTION = 0.0011  # rad/s
PERIOD = 5712  # s
CANX_VEHICLE = {
    "mass": 7,
    "inertia": [0.047] * 3,
    "max_acceleration": 8e-4,
    "max_torque": 0.002,
    "max_angular_rate": 0.05,
}


def helix(size: float, phase_deg: float = 0.0) -> RelativeOrbit:
    """Return a relative orbit that circles the reference's track at a distance of `size` metres."""
    return {
        "in_plane": size,
        "cross_track": size,
        "in_plane_phase_deg": phase_deg,
        "cross_track_phase_deg": phase_deg + 90,
    }


def mission(
    trips: Iterable[Sequence[RelativeOrbit]],
    periods: float,
    *,
    passive: bool = False,
    chief: bool = False,
    **controller: Any,
) -> ScenarioFile:
    """Return a scenario in which vehicles like CanX-4 and CanX-5 move between relative orbits.

    Args:
        trips: Each agent's start orbit and goal orbit.
        periods: The time allowed, in periods of the reference orbit.
        passive: Whether the fleet must be passively safe for one period.
        chief: Whether an unpowered object rests at the origin.
        **controller: Further keys of `controller`.
    """
    return {
        "vehicle": CANX_VEHICLE,
        "world": {"mean_motion": MEAN_MOTION},
        "coupling": {"min_distance": 10, "passive_safety": PERIOD if passive else None},
        "controller": {"transfer_time": periods * PERIOD, **controller},
        "objects": [{"name": "chief", "start": {"position": [0, 0, 0]}}] if chief else [],
        "agents": [
            {"name": f"sc{number}", "start": {"orbit": start}, "goal": {"orbit": goal}}
            for number, (start, goal) in enumerate(trips, 1)
        ],
    }


def orbit_reconfiguration(seed: int, count: int = 6, **settings: Any) -> ScenarioFile:
    """Return a `mission` of three periods between random relative orbits, with those `settings`."""
    random = np.random.default_rng([seed, 18])
    starts = _spaced_orbits(random, count)
    goals = _spaced_orbits(random, count)
    return mission(zip(starts, goals, strict=True), periods=3, **settings)


def _spaced_orbits(random: np.random.Generator, count: int) -> list[RelativeOrbit]:
    """Return ellipses of up to 100 m, within 500 m along the track, on which vehicles stay 15 m apart."""
    ranges = {
        "along_track": (-500, 500),
        "in_plane": (0, 100),
        "cross_track": (0, 100),
        "in_plane_phase_deg": (0, 360),
        "cross_track_phase_deg": (0, 360),
    }
    times = np.linspace(0, PERIOD, 720)
    orbits = []
    paths = np.empty((0, len(times), 3))
    for _ in range(1000 * count):
        orbit = {key: random.uniform(low, high) for key, (low, high) in ranges.items()}
        path = on_relative_orbit(orbit, times, MEAN_MOTION)
        if (np.linalg.norm(paths - path, axis=-1) > 15).all():
            orbits.append(orbit)
            paths = np.concatenate([paths, path[None]])
        if len(orbits) == count:
            return orbits
    raise ValueError(f"{count} relative orbits do not fit 15 m apart")


TRANSFER_CASES = case_files("transfers")
DEPLOYMENT = mission([({"along_track": 200 * k}, helix(40 * k)) for k in (1, 2, 3)], 3, passive=True, chief=True)
MISSIONS: dict[str, Path | ScenarioFile] = {**TRANSFER_CASES, "deploy": DEPLOYMENT}
# The most Δv that a mission may spend, over the least with which it could be flown if nothing were in the way.
MAX_FUEL_RATIO = {"along_track": 1.1, "shrink_circle": 1.1, "into_circle": 1.6, "helix_pass": 1.6, "deploy": 2.0}
