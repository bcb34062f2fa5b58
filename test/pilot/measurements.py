"""Helpers that make one navigator, and feed it poses of a motion that is known in closed form."""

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


def no_other_vehicle(position):
    return "", math.inf


def navigator_of(*overrides, flying=False, nearest=no_other_vehicle, frames=None):
    navigator = make_navigator(formation(*overrides), 0, nearest, frames or FrameResolver("hill"))
    navigator.record_command(-1.0, np.zeros(6), flying)
    return navigator


def smooth_motion(time, speed=0.2, rate=0.5, acceleration=0.0):
    """Return the state at `time` of a vehicle that moves along x and turns about z."""
    offset = np.zeros(12)
    offset[0] = speed * time + acceleration * time**2 / 2
    offset[3] = speed + acceleration * time
    offset[8] = rate * time
    offset[11] = rate
    return displace(REST, offset)


def feed_poses(navigator, truth, times, noise=1.0, reported=None):
    """Feed noisy poses to a navigator. Return the estimate's error at each time, or NaN where there is no estimate.

    `truth(time)` is the true state, and `reported(time)` is what the sensor reports, if that differs.
    """
    random = np.random.default_rng(0)
    errors = []
    for time in times:
        state = (reported or truth)(time)
        navigator.observe(Reading(time, displace(state, noise * NOISE * random.standard_normal(12))))
        estimate = navigator.state(time, time)
        errors.append(np.full(12, np.nan) if estimate is None else error(estimate, truth(time)))
    return np.array(errors)


def alarm_texts(navigator):
    return "; ".join(navigator.alarms.take_new())
