"""A million healthy agent-samples through the estimator, the fault detector and the tracking law, with no planner.

Any alarm, probe, cut or lost measurement is a false one.
"""

import collections
import math
from typing import Any

import numpy as np

from benchmarks.table import Target, at_least, at_most, table
from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.pilot.estimation.frames import Frames
from budget_dmpc_ros.scenario.building.pilot import make_navigator, make_tracker
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.world import World

FLEET = 20  # vehicles that fly one plan side by side
STEPS = 400
# The number of fleets of each kind, and how many states its sensor gives in a sample; 0 for one, and not a lab's.
KINDS = {
    "Table, one state a sample": (58, 0),
    "Free, one state a sample": (44, 0),
    "Table, 3 poses a sample": (5, 3),
    "Table, 10 poses a sample": (1, 10),
    "Circular orbit": (15, 0),
    "Real orbit": (2, 0),
}
EVENTS = "cuts", "probes", "alarms", "without a measurement"


def _lab_case(kind: str, random: np.random.Generator) -> dict[str, Any]:
    step = float(random.choice([0.1, 0.2, 0.3, 0.4]))
    thrust = random.uniform(0.1, 0.5)
    position = random.uniform(0.0002, 0.002)
    attitude = random.uniform(0.0005, 0.003)
    noise = {
        "position": position,
        "attitude": attitude,
        "velocity": position * random.uniform(0.5, 4),
        "angular_velocity": attitude * random.uniform(0.5, 4),
        "acceleration": thrust * random.uniform(0, 0.03),
        "torque": random.uniform(0, 0.02),
    }
    plant = {"noise": noise, "inertia_error": random.uniform(-0.1, 0.1), "mass_error": random.uniform(-0.1, 0.1)}
    if poses := KINDS[kind][1]:
        plant |= {"sensor_rate": poses / step, "source": str(random.choice(["pose", "odom"]))}
    frame = str(random.choice(["hill", "body"]))
    return {
        "vehicle": {"max_acceleration": thrust, "planar": "Table" in kind, "thrust_frame": frame},
        "world": {"mean_motion": 0.0},
        "coupling": {"min_distance": 0.5},
        "controller": {"sample_time": step},
        "plant": plant,
    }


def _orbit_case(kind: str, random: np.random.Generator) -> dict[str, Any]:
    real = {"orbit": {"altitude": 514000, "eccentricity": 0.0012, "inclination_deg": 97.4}}
    noise = {"position": random.uniform(0.02, 1), "velocity": random.uniform(1e-4, 2e-3), "attitude": 1e-3}
    return {
        "vehicle": {"max_acceleration": float(random.choice([6e-5, 1e-3]))},
        "world": real if "Real" in kind else {"mean_motion": 0.0011},
        "coupling": {"min_distance": 50},
        "controller": {"sample_time": float(random.choice([30, 60, 120]))},
        "plant": {"noise": noise, "mass_error": random.uniform(-0.05, 0.05)},
    }


def healthy_fleet(kind: str, seed: int, size: int = FLEET) -> Formation:
    """Return vehicles in a row along y, with random noise, errors and sample time."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    if "orbit" in kind:
        case = _orbit_case(kind, random)
        ellipse = {"in_plane": random.uniform(0, 300), "cross_track": random.uniform(0, 400)}
        places = [{"orbit": ellipse | {"along_track": 200 * number}} for number in range(size)]
    else:
        case = _lab_case(kind, random)
        places = [{"position": [0, 5 * number, 0]} for number in range(size)]
    case["plant"]["model"] = "continuous" if seed % 3 == 0 or "Real" in kind else "nominal"  # which is quicker
    agents = [{"name": f"v{number}", "start": place, "goal": place} for number, place in enumerate(places)]
    return Formation(load_scenario(case | {"seed": seed, "agents": agents}))


def _inputs(vehicle: Vehicle, steps: int, coasts: bool, random: np.random.Generator) -> Array:
    """Return a plan's inputs, (steps, 6): moves there and back at up to full input, with rests between them."""
    model = vehicle.dynamics
    inputs: list[Array] = []
    while len(inputs) < steps:
        samples = 1 if coasts else int(random.integers(1, 8))
        move = np.zeros(INPUT_SIZE)
        move[ACCELERATION] = (
            np.clip(random.uniform(-1.5, 1.5, 3), -1, 1) * vehicle.plan_actuator.inner_box[ACCELERATION]
        )
        if coasts:
            move *= min(0.01 / (model.sample_time * vehicle.actuator.acceleration), 1.0)  # burns of up to 1 cm/s
        else:
            axis = 2 if vehicle.planar else int(random.integers(3))
            most = 0.12 * model.inertia[axis] / (samples * model.sample_time**2)  # radians a sample, as plans keep
            move[3 + axis] = random.uniform(-1, 1) * min(most, vehicle.plan_actuator.inner_box[3 + axis])
        for sign in (1, -1, -1, 1):
            inputs += [sign * move] * samples
        inputs += [np.zeros(INPUT_SIZE)] * int(random.integers(0, 60))
    return np.array(inputs[:steps])


def fly(formation: Formation, steps: int = STEPS) -> collections.Counter[str]:
    """Return how many `samples` were flown, and how many of them had each of the `EVENTS`."""
    world = World(formation)
    first = formation.vehicles[0]
    inputs = _inputs(first, steps, formation.mode.coasts, np.random.default_rng(formation.scenario.seed))
    planned = first.dynamics.roll_out(first.start, inputs)
    frames = Frames(formation.scenario.plant.frame_id)
    numbers = range(formation.size)
    navigators = [make_navigator(formation, number, lambda _: ("", math.inf), frames) for number in numbers]
    trackers = [make_tracker(formation, number) for number in numbers]
    counts = collections.Counter(samples=steps * formation.size)
    wrenches = np.zeros((formation.size, INPUT_SIZE))
    for step in range(steps):
        now = step * formation.sample_time
        readings = world.read()
        for number, (vehicle, navigator, tracker) in enumerate(
            zip(formation.vehicles, navigators, trackers, strict=True)
        ):
            for reading in readings[vehicle.name]:
                navigator.observe(reading)
            state = navigator.state(now, now)
            if state is None:
                counts["without a measurement"] += 1
                state = navigator.reckoning(now)
            pull = tracker.pull(state, inputs[step], now)
            target = planned[step] + vehicle.start - first.start
            command = tracker.command(state, target, inputs[step], navigator.steady(), pull)
            counts["probes"] += navigator.probed(command.input, now) is not command.input
            counts["cuts"] += bool(navigator.failure)
            counts["alarms"] += len(navigator.alarms.take())
            navigator.commanded(now, command.input, flying=True)
            wrenches[number] = command.wrench
        world.advance(wrenches)
    return counts


def run(quick: bool) -> list[Target]:
    """125 fleets of 20, for 400 samples each."""
    rows = []
    total = collections.Counter[str]()
    for kind, (fleets, _) in KINDS.items():
        counts = collections.Counter[str]()
        for seed in range(1 if quick else fleets):
            counts += fly(healthy_fleet(kind, seed, 1), 10) if quick else fly(healthy_fleet(kind, seed))
        rows.append((kind, counts["samples"], *(counts[event] for event in EVENTS)))
        total += counts
    table("Healthy agent-samples", ("Vehicles and source", "Samples", *map(str.capitalize, EVENTS)), rows)
    targets = [at_most(event, total[event], 0) for event in EVENTS]
    return [at_least("agent-samples", total["samples"], 1 if quick else 1_000_000), *targets]
