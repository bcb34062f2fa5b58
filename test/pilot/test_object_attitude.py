"""The attitude and the rate of an object, as they are tracked from its state topic."""

import numpy as np
import pytest

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, RATE, STATE_SIZE
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.navigator import Reading, SourceSettings
from budget_dmpc_ros.pilot.object_tracker import ObjectTracker

SPIN = np.array([0.1, -0.2, 0.4])  # rad/s
TILT = so3.exp(np.array([1.0, 2.0, 0.5]))


def attitude_at(time):
    return so3.multiply(TILT, so3.exp(SPIN * time))


@pytest.mark.parametrize("has_twist", [True, False])
def test_a_spin_is_tracked_between_stamps_through_flipped_signs_and_an_outlier(has_twist):
    source = SourceSettings(has_twist=has_twist, latency=0.0, command_delay=0.0, stale_after=0.5)
    tracker = ObjectTracker(source, FrameResolver("hill"), sample_time=0.2, height=None, starts={})
    for number, time in enumerate(np.arange(0.008, 1.15, 0.02)):
        state = np.zeros(STATE_SIZE)
        state[ATTITUDE] = so3.IDENTITY if number == 50 else attitude_at(time) * (-1) ** number
        state[RATE] = SPIN
        tracker.observe("target", Reading(time, state, "hill"))

    observation = tracker.observation("target", 6)
    assert observation.step == 5
    assert so3.distance(observation.state[ATTITUDE], attitude_at(1.0)) < 1e-9
    assert observation.state[RATE] == pytest.approx(SPIN)
