"""A gust of up to half the thrust, on a sound vehicle that flies along x to a goal near a wall."""

import math
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, unit
from trials.scenarios.files import ScenarioFile

TRIP = 3.0  # m
GOAL = (TRIP, 0, 0)
RADIUS = 0.2  # m, of the vehicle
WALL_THICKNESS = 1  # m
SETTLING_TIME = 12.0  # s that a flight goes on after its trip and its gust
# A vehicle is parked if it is this slow, and this near to its goal.
PARKED_SPEED = 0.03  # m/s
PARKED_DISTANCE = 0.05  # m


def gust_scenario(seed: int) -> ScenarioFile:
    """Return a scenario with a random vehicle, sensor and gust. Half of the gusts blow towards the wall."""
    random = np.random.default_rng([seed, 1])
    planar = bool(random.random() < 0.4)
    thrust = random.uniform(0.12, 0.5)
    sample_time = float(random.choice([0.1, 0.2, 0.3, 0.4]))
    vehicle = {
        "max_acceleration": thrust,
        "mass": float(random.choice([1, 15])),
        "radius": RADIUS,
        "planar": planar,
        "thrust_frame": str(random.choice(["hill", "body"])),
    }
    plant = _random_plant(random, thrust)

    direction = unit(random.standard_normal(3) * [1, 1, not planar] + [random.choice([0, 3]), 0, 0])
    trip_time = 3 * math.sqrt(TRIP / thrust)
    gust = {
        "time": sample_time * round(random.uniform(0, trip_time) / sample_time),
        "acceleration": (min(random.uniform(0.1, 0.6), 0.5) * thrust * direction).tolist(),
    }
    if random.random() < 0.7:
        gust["duration"] = math.exp(random.uniform(math.log(0.4), math.log(8)))

    wall_face = TRIP + RADIUS + random.uniform(0.3, 1.0)
    wall = {"center": [wall_face + WALL_THICKNESS / 2, 0, 0], "size": [WALL_THICKNESS, 20, 20]}
    goal = {"position": list(GOAL), "orientation_rpy_deg": [0, 0, random.uniform(-90, 90)]}
    return {
        "seed": seed,
        "steps": round((2 * trip_time + gust.get("duration", 0) + SETTLING_TIME) / sample_time),
        "vehicle": vehicle,
        "world": {"mean_motion": 0, "keep_out": [wall]},
        "coupling": {"min_distance": 0.7},
        "controller": {"sample_time": sample_time},
        "plant": plant,
        "faults": {"vehicle": [gust]},
        "agents": [{"name": "a", "start": {"position": [0, 0, 0]}, "goal": goal}],
    }


def _random_plant(random: np.random.Generator, thrust: float) -> dict[str, Any]:
    plant: dict[str, Any] = {"model": "continuous", "mass_error": float(random.choice([0, 0, -0.08, 0.08]))}
    noise = float(random.choice([0, 0.0003, 0.001]))
    if noise:
        plant["noise"] = {"position": noise, "velocity": 2 * noise, "attitude": 2 * noise, "acceleration": thrust / 100}
    sensor_rate = float(random.choice([0, 0, 20, 50]))
    if sensor_rate:
        plant["sensor_rate"] = sensor_rate
        plant["source"] = str(random.choice(["pose", "odom"]))
    return plant


def wall_clearance(scenario: ScenarioFile, x: Array | float) -> float:
    """Return the least gap, in metres, between the wall and a vehicle at those `x`. It is negative after a hit."""
    wall_face = scenario["world"]["keep_out"][0]["center"][0] - WALL_THICKNESS / 2
    return float(wall_face - RADIUS - np.max(x))
