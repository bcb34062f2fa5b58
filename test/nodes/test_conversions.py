"""States and wrenches to and from ROS's standard messages."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.nodes.conversions import (
    from_odometry,
    from_twist,
    from_wrench,
    to_odometry,
    to_pose,
    to_seconds,
    to_wrench,
)

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7])
STATE = np.array([1, 2, 3, 0.4, 0.5, 0.6, *TURN.as_quat(), 0.7, 0.8, 0.9])


@pytest.mark.parametrize("body_twist", [True, False])
def test_odometry_holds_the_state_with_its_velocity_in_the_chosen_frame(body_twist):
    message = to_odometry(STATE, 18.25, "hill", "lab/sc1", body_twist)
    assert to_seconds(message.header.stamp) == 18.25
    assert (message.header.frame_id, message.child_frame_id) == ("hill", "lab/sc1")
    assert to_pose(message.pose.pose).tolist() == [1, 2, 3, *TURN.as_quat()]
    linear = TURN.inv().apply(STATE[3:6]) if body_twist else STATE[3:6]
    assert from_twist(message.twist.twist) == pytest.approx([*linear, 0.7, 0.8, 0.9], abs=1e-15)
    assert from_odometry(message, body_twist) == pytest.approx(STATE, abs=1e-15)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_odometry_keeps_an_impossible_quaternion_for_the_pilot_to_refuse(value):
    state = STATE.copy()
    state[6:10] = value
    np.testing.assert_equal(from_odometry(to_odometry(state, 1.0, "hill", "sc1"), True)[6:10], [value] * 4)


def test_a_wrench_holds_the_force_and_then_the_torque():
    message = to_wrench(np.arange(6.0), 0.28, "lab/sc1")
    assert (message.header.frame_id, message.header.stamp.nanosec) == ("lab/sc1", 280_000_000)
    assert (message.wrench.force.y, message.wrench.torque.z) == (1, 5)
    assert from_wrench(message).tolist() == [0, 1, 2, 3, 4, 5]
