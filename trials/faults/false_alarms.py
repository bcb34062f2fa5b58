"""Healthy vehicles under noise and model errors, flown through the estimator, fault detector and tracking law.

There is no planner: all follow one plan that is made in advance. Any alarm, probe, cut or lost measurement is false.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.scenario.building.pilot import make_navigator, make_tracking_controller
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.world import SimulatedWorld
from trials.scenarios.files import ScenarioFile


@dataclass(frozen=True)
class FleetKind:
    """Where a fleet flies, and how it is seen.

    Attributes:
        place: "table", "free", "circular orbit" or "real orbit".
        poses_per_sample: The rate of a sensor that streams. Without one, there is one state a sample.
    """

    place: str
    poses_per_sample: int | None = None


FLEET_KINDS = {
    "Table, one state a sample": FleetKind("table"),
    "Free, one state a sample": FleetKind("free"),
    "Table, 3 poses a sample": FleetKind("table", poses_per_sample=3),
    "Table, 10 poses a sample": FleetKind("table", poses_per_sample=10),
    "Circular orbit": FleetKind("circular orbit"),
    "Real orbit": FleetKind("real orbit"),
}
FALSE_EVENTS = ("cuts", "probes", "alarms", "without a measurement")


def healthy_fleet(kind_name: str, seed: int, size: int) -> ScenarioFile:
    """Return vehicles in a row along y, with random noise, model errors and sample time."""
    kind = FLEET_KINDS[kind_name]
    random = np.random.default_rng([seed, list(FLEET_KINDS).index(kind_name)])
    places: list[ScenarioFile]
    if kind.place.endswith("orbit"):
        scenario = _orbit_settings(kind, random)
        ellipse = {"in_plane": random.uniform(0, 300), "cross_track": random.uniform(0, 400)}
        places = [{"orbit": ellipse | {"along_track": 200 * number}} for number in range(size)]
    else:
        scenario = _lab_settings(kind, random)
        places = [{"position": [0, 5 * number, 0]} for number in range(size)]
    # The nominal plant is the quicker, so most fleets get it.
    is_continuous = seed % 3 == 0 or kind.place == "real orbit"
    scenario["plant"]["model"] = "continuous" if is_continuous else "nominal"
    agents = [{"name": f"v{number}", "start": place, "goal": place} for number, place in enumerate(places)]
    return scenario | {"seed": seed, "agents": agents}


def _lab_settings(kind: FleetKind, random: np.random.Generator) -> ScenarioFile:
    sample_time = float(random.choice([0.1, 0.2, 0.3, 0.4]))
    thrust = random.uniform(0.1, 0.5)
    position_noise = random.uniform(0.0002, 0.002)
    attitude_noise = random.uniform(0.0005, 0.003)
    noise = {
        "position": position_noise,
        "attitude": attitude_noise,
        "velocity": position_noise * random.uniform(0.5, 4),
        "angular_velocity": attitude_noise * random.uniform(0.5, 4),
        "acceleration": thrust * random.uniform(0, 0.03),
        "torque": random.uniform(0, 0.02),
    }
    plant = {"noise": noise, "inertia_error": random.uniform(-0.1, 0.1), "mass_error": random.uniform(-0.1, 0.1)}
    if kind.poses_per_sample:
        plant["sensor_rate"] = kind.poses_per_sample / sample_time
        plant["source"] = str(random.choice(["pose", "odom"]))
    thrust_frame = str(random.choice(["hill", "body"]))
    return {
        "vehicle": {"max_acceleration": thrust, "planar": kind.place == "table", "thrust_frame": thrust_frame},
        "world": {"mean_motion": 0.0},
        "coupling": {"min_distance": 0.5},
        "controller": {"sample_time": sample_time},
        "plant": plant,
    }


def _orbit_settings(kind: FleetKind, random: np.random.Generator) -> ScenarioFile:
    real_orbit = {"orbit": {"altitude": 514000, "eccentricity": 0.0012, "inclination_deg": 97.4}}
    noise = {"position": random.uniform(0.02, 1), "velocity": random.uniform(1e-4, 2e-3), "attitude": 1e-3}
    return {
        "vehicle": {"max_acceleration": float(random.choice([6e-5, 1e-3]))},
        "world": real_orbit if kind.place == "real orbit" else {"mean_motion": 0.0011},
        "coupling": {"min_distance": 50},
        "controller": {"sample_time": float(random.choice([30, 60, 120]))},
        "plant": {"noise": noise, "mass_error": random.uniform(-0.05, 0.05)},
    }


def _planned_inputs(vehicle: VehicleModel, steps: int, in_orbit: bool, random: np.random.Generator) -> Array:
    """Return a plan's inputs, (steps, 6): moves there and back at up to full input, with rests between them."""
    dynamics = vehicle.dynamics
    max_input = vehicle.plan_actuator.inner_box
    inputs: list[Array] = []
    while len(inputs) < steps:
        samples = 1 if in_orbit else int(random.integers(1, 8))
        move = np.zeros(INPUT_SIZE)
        move[ACCELERATION] = np.clip(random.uniform(-1.5, 1.5, 3), -1, 1) * max_input[ACCELERATION]
        if in_orbit:
            move *= min(
                0.01 / (dynamics.sample_time * vehicle.actuator.guaranteed_acceleration), 1.0
            )  # burns of up to 1 cm/s
        else:
            axis = 2 if vehicle.planar else int(random.integers(3))
            # Like a real plan, this one turns by no more than 0.12 rad a sample.
            max_torque = 0.12 * dynamics.inertia[axis] / (samples * dynamics.sample_time**2)
            move[3 + axis] = random.uniform(-1, 1) * min(max_torque, max_input[3 + axis])
        for sign in (1, -1, -1, 1):
            inputs += [sign * move] * samples
        inputs += [np.zeros(INPUT_SIZE)] * int(random.integers(0, 60))
    return np.array(inputs[:steps])


def count_false_events(scenario: ScenarioFile, steps: int) -> Counter[str]:
    """Fly a `healthy_fleet`. Return how many agent-samples had each of the `FALSE_EVENTS`, and all the "samples"."""
    formation = Formation(load_scenario(scenario))
    world = SimulatedWorld(formation)
    first = formation.vehicles[0]
    in_orbit = "orbit" in scenario["agents"][0]["goal"]
    inputs = _planned_inputs(first, steps, in_orbit, np.random.default_rng(scenario["seed"]))
    planned_states = first.dynamics.roll_out(first.start, inputs)
    frames = FrameResolver(formation.scenario.plant.frame_id)
    agents = range(formation.size)
    navigators = [make_navigator(formation, agent, lambda _: ("", math.inf), frames) for agent in agents]
    trackers = [make_tracking_controller(formation, agent) for agent in agents]

    counts: Counter[str] = Counter()
    wrenches = np.zeros((formation.size, INPUT_SIZE))
    for step in range(steps):
        now = step * formation.sample_time
        readings = world.read()
        for agent, vehicle in enumerate(formation.vehicles):
            navigator = navigators[agent]
            tracker = trackers[agent]
            for reading in readings[vehicle.name]:
                navigator.observe(reading)
            state = navigator.state(now, now)
            if state is None:
                counts["without a measurement"] += 1
                state = navigator.dead_reckoned_state(now)
                assert state is not None
            pull = tracker.orbit_perturbation(state, inputs[step], now)
            target = planned_states[step] + vehicle.start - first.start
            command = tracker.command(state, target, inputs[step], navigator.disturbance_compensation(), pull)
            counts["samples"] += 1
            counts["probes"] += navigator.apply_probe(command.input, now) is not command.input
            counts["cuts"] += bool(navigator.failure)
            counts["alarms"] += len(navigator.alarms.take_new())
            navigator.record_command(now, command.input, flying=True)
            wrenches[agent] = command.wrench
        world.advance(wrenches)
    return counts
