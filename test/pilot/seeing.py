"""One navigator, and poses for it in closed form."""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import at_rest, displace, error
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.building.pilot import make_navigator
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario

REST = at_rest(np.array([1.0, 2.0, 0.0, 0.0, 0.0, 0.6, 0.8]))
NOISE = np.repeat([0.001, 0.0, 0.003, 0.0], 3)
ODOM = "plant.source=odom"


def formation(*overrides):
    scenario = {
        "world": {"mean_motion": 0.0},
        "coupling": {"min_distance": 0.5},
        "controller": {"sample_time": 0.1},
        "plant": {"model": "external", "source": "pose"},
        "agents": [
            {"name": "a", "goal": {"position": [0, 0, 0.25]}},
            {"name": "b", "goal": {"position": [5, 0, 0.25]}},
        ],
    }
    return Formation(load_scenario(scenario, overrides))


def nobody(position):
    return "", math.inf


def navigator_of(*overrides, flying=False, nearest=nobody, frames=None):
    navigator = make_navigator(formation(*overrides), 0, nearest, frames or FrameResolver("hill"))
    navigator.record_command(-1.0, np.zeros(6), flying)
    return navigator


def glide(time, speed=0.2, rate=0.5, acceleration=0.0):
    """Along x and about z."""
    offset = np.zeros(12)
    offset[[0, 3, 8, 11]] = speed * time + acceleration * time**2 / 2, speed + acceleration * time, rate * time, rate
    return displace(REST, offset)


def watch(navigator, truth, times, noise=1.0, shown=None):
    """Show noisy poses, and return the estimate's error at each time; NaN where there is no estimate."""
    random, errors = np.random.default_rng(0), []
    for time in times:
        state = (shown or truth)(time)
        navigator.observe(Reading(time, displace(state, noise * NOISE * random.standard_normal(12))))
        estimate = navigator.state(time, time)
        errors.append(np.full(12, np.nan) if estimate is None else error(estimate, truth(time)))
    return np.array(errors)


def alarms(navigator):
    return "; ".join(navigator.alarms.take())
