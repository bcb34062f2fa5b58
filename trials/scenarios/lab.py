"""Two vehicles that swap across 2 m in a laboratory, seen by a noisy sensor."""

import math
from dataclasses import dataclass

import numpy as np

from trials.scenarios.files import ScenarioFile

LAB: ScenarioFile = {
    "vehicle": {
        "mass": 17.8,
        "inertia": [0.315, 0.315, 0.315],
        "max_acceleration": 0.1685,
        "max_torque": 0.72,
        "max_angular_rate": 0.5,
        "thrust_frame": "body",
        "planar": True,
    },
    "world": {"mean_motion": 0.0, "box": [1.7, 1.7, 1.0]},
    "coupling": {"min_distance": 0.6},
    "controller": {"sample_time": 0.4},
    "plant": {
        "model": "continuous",
        "source": "pose",
        "sensor_rate": 100,
        "mass_error": 0.1,
        "noise": {"position": 0.0005, "attitude": 0.001},
    },
    "agents": [
        {
            "name": "a",
            "start": {"position": [-1, 0, 0]},
            "goal": {"position": [1, 0, 0], "orientation_rpy_deg": [0, 0, 60]},
        },
        {"name": "b", "start": {"position": [1, 0, 0]}, "goal": {"position": [-1, 0, 0]}},
    ],
}


@dataclass(frozen=True)
class LabKind:
    """A kind of vehicle and sensor. A sensor that `streams` has its own rate; any other gives one state a sample."""

    name: str
    planar: bool
    source: str
    streams: bool


LAB_KINDS = (
    LabKind("planar, poses", planar=True, source="pose", streams=True),
    LabKind("free, poses", planar=False, source="pose", streams=True),
    LabKind("planar, odometry", planar=True, source="odom", streams=True),
    LabKind("free, one state a sample", planar=False, source="odom", streams=False),
)


def lab_kind(seed: int) -> LabKind:
    """Return the kind of `healthy_lab(seed)`. Seeds take the kinds in turn."""
    return LAB_KINDS[seed % len(LAB_KINDS)]


def healthy_lab(seed: int) -> ScenarioFile:
    """Return `LAB` with random starts, goals, rates, noise and model errors, all of them declared."""
    random = np.random.default_rng(seed)
    kind = lab_kind(seed)
    heading = random.uniform(0, math.tau)

    def random_pose(side: float) -> dict[str, list[float]]:
        bearing = heading + random.uniform(-0.5, 0.5)
        height = 0.0 if kind.planar else random.uniform(-0.5, 0.5)
        free_axes = np.array([not kind.planar, not kind.planar, True])
        return {
            "position": [side * math.cos(bearing), side * math.sin(bearing), height],
            "orientation_rpy_deg": (free_axes * random.uniform(-80, 80, 3)).tolist(),
        }

    position_noise = float(random.choice([0.0002, 0.0005, 0.001]))
    mass_error, inertia_error = random.choice([-0.1, 0.1], 2).tolist()
    plant = {
        "model": "continuous",
        "source": kind.source,
        "sensor_rate": float(random.choice([20, 50, 100])) if kind.streams else None,
        "command_delay": float(random.choice([0.0, 0.0, 0.2])),
        "mass_error": mass_error,
        "inertia_error": inertia_error,
        "noise": {
            "position": position_noise,
            "velocity": 4 * position_noise,
            "attitude": 3 * position_noise,
            "angular_velocity": 12 * position_noise,
            "acceleration": 0.005,
            "torque": 0.02,
        },
    }
    agents = [
        {"name": "a", "start": random_pose(1.0), "goal": random_pose(-1.0)},
        {"name": "b", "start": random_pose(-1.0), "goal": random_pose(1.0)},
    ]
    controller = {"sample_time": float(random.choice([0.1, 0.2, 0.4]))}
    scenario = LAB | {"seed": seed, "plant": plant, "agents": agents, "controller": controller}
    if not kind.planar:
        scenario["vehicle"] = LAB["vehicle"] | {"planar": False, "inertia": [0.3, 0.35, 0.4]}
        scenario["world"] = LAB["world"] | {"mean_motion": 0.0011}
    return scenario
