"""Seeded gusts of up to half the thrust, on a sound vehicle that flies to a goal near a wall."""

import math
from typing import Any, NamedTuple

import numpy as np

from benchmarks.table import Target, all_of, table
from budget_dmpc_ros.api import simulate
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm, unit
from budget_dmpc_ros.scenario.loading import load_scenario

TRIP = 3.0  # m along x
RADIUS = 0.2  # m
REACTION = 3  # samples after a gust begins at which the reference vehicle starts to brake
SETTLING = 12.0  # s that a flight goes on after its trip and its gust


class Outcome(NamedTuple):
    """How a flight ended. Clearances are the least distances of the hull from the wall, in metres."""

    lasting: bool
    cut: bool
    speed: float  # m/s at the end
    miss: float  # m from the goal at the end
    clearance: float
    braked_clearance: float  # of the reference vehicle

    @property
    def adrift(self) -> bool:
        """Whether its thrust was cut, or it is not at rest at its goal. One that met the wall may be behind it."""
        return self.cut or (self.clearance >= 0 and (self.speed > 0.03 or self.miss > 0.05))

    @property
    def needless_hit(self) -> bool:
        """Whether it hit a wall that braking would have avoided."""
        return self.clearance < 0 <= self.braked_clearance


def gust_case(seed: int) -> dict[str, Any]:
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
    plant: dict[str, Any] = {"model": "continuous", "mass_error": float(random.choice([0, 0, -0.08, 0.08]))}
    if noise := float(random.choice([0, 0.0003, 0.001])):
        plant["noise"] = {"position": noise, "velocity": 2 * noise, "attitude": 2 * noise, "acceleration": thrust / 100}
    if rate := float(random.choice([0, 0, 20, 50])):
        plant |= {"sensor_rate": rate, "source": str(random.choice(["pose", "odom"]))}
    direction = unit(random.standard_normal(3) * [1, 1, not planar] + [random.choice([0, 3]), 0, 0])
    trip_time = 3 * math.sqrt(TRIP / thrust)
    gust = {
        "time": sample_time * round(random.uniform(0, trip_time) / sample_time),
        "acceleration": (min(random.uniform(0.1, 0.6), 0.5) * thrust * direction).tolist(),
    }
    if random.random() < 0.7:
        gust["duration"] = math.exp(random.uniform(math.log(0.4), math.log(8)))
    wall = TRIP + RADIUS + random.uniform(0.3, 1.0)
    goal = {"position": [TRIP, 0, 0], "orientation_rpy_deg": [0, 0, random.uniform(-90, 90)]}
    return {
        "seed": seed,
        "steps": round((2 * trip_time + gust.get("duration", 0) + SETTLING) / sample_time),
        "vehicle": vehicle,
        "world": {"mean_motion": 0, "keep_out": [{"center": [wall + 0.5, 0, 0], "size": [1, 20, 20]}]},
        "coupling": {"min_distance": 0.7},
        "controller": {"sample_time": sample_time},
        "plant": plant,
        "faults": {"vehicle": [gust]},
        "agents": [{"name": "a", "start": {"position": [0, 0, 0]}, "goal": goal}],
    }


def _braked_reach(case: dict[str, Any], states: Array) -> float:
    """Return the furthest x of a vehicle that brakes along x with all its thrust, soon after the gust begins."""
    gust = case["faults"]["vehicle"][0]
    sample_time = case["controller"]["sample_time"]
    step = round(gust["time"] / sample_time) + REACTION
    thrust = case["vehicle"]["max_acceleration"] / (1 + case["plant"]["mass_error"])
    blowing = max(gust.get("duration", math.inf) - REACTION * sample_time, 0.0)
    speed = max(states[step, VELOCITY][0], 0.0)
    braking = thrust - gust["acceleration"][0]
    left = max(speed - braking * blowing, 0.0)
    stop = states[step, 0] + (speed**2 - left**2) / (2 * braking) + left**2 / (2 * thrust)
    return float(max(stop, states[: step + 1, 0].max()))


def fly(seed: int) -> Outcome:
    """Fly one seed."""
    case = gust_case(seed)
    run = simulate(load_scenario(case))
    states = run.states[:, 0]
    limit = case["world"]["keep_out"][0]["center"][0] - 0.5 - RADIUS
    return Outcome(
        lasting="duration" not in case["faults"]["vehicle"][0],
        cut=any("thrust is cut" in alarm for alarm in run.summary["alarms"]),
        speed=float(norm(states[-1, VELOCITY])),
        miss=math.dist(states[-1, POSITION], [TRIP, 0, 0]),
        clearance=limit - float(states[:, 0].max()),
        braked_clearance=limit - _braked_reach(case, states),
    )


def run(quick: bool) -> list[Target]:
    """200 seeds."""
    outcomes = [fly(seed) for seed in range(2 if quick else 200)]
    rows = []
    for name, lasting in (("0.4 to 8 s", False), ("For good", True)):
        group = [outcome for outcome in outcomes if outcome.lasting == lasting]
        cut = sum(outcome.cut for outcome in group)
        adrift = sum(outcome.adrift for outcome in group)
        hits = sum(outcome.clearance < 0 for outcome in group)
        needless = sum(outcome.needless_hit for outcome in group)
        rows.append((name, len(group), cut, adrift, hits, needless))
    table("Gusts", ("Duration", "Flights", "Cut", "Adrift", "Hit the wall", "Though braking would not"), rows)
    if short := [(seed, *each) for seed, each in enumerate(outcomes) if each.adrift or each.clearance < 0]:
        table("Flights that fell short", ("Seed", *Outcome._fields), short)
    return [
        all_of("at rest at its goal, with its thrust on", (not outcome.adrift for outcome in outcomes)),
        all_of("clear of a wall that braking would avoid", (not outcome.needless_hit for outcome in outcomes)),
    ]
