"""The bridges' conventions, against SciPy's rotations and cases worked by hand."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.nodes.bridges import basilisk, px4

NED_TO_ENU = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_TO_FLU = np.diag([1, -1, -1])
ATTITUDES = Rotation.from_quat(np.random.default_rng(0).normal(size=(20, 4)))
DATE = 1.8e9


def odometry(**fields):
    still = {"position": [0, 0, 0], "velocity": [0, 0, 0], "angular_velocity": [0, 0, 0], "q": [1, 0, 0, 0]}
    return SimpleNamespace(**{"pose_frame": 1, "velocity_frame": 1, **still, **fields})


def test_a_px4_vehicle_that_faces_north_faces_along_our_y():
    state = px4.to_state(odometry(position=[1, 2, -3], velocity=[4, 5, -6], angular_velocity=[0.1, 0.2, 0.3]))
    assert state[:6] == pytest.approx([2, 1, 3, 5, 4, 6])
    assert state[10:] == pytest.approx([0.1, -0.2, -0.3])
    assert Rotation.from_quat(state[6:10]).as_euler("xyz", degrees=True) == pytest.approx([0, 0, 90])


@pytest.mark.parametrize("pose_frame", [1, 2])
def test_any_px4_attitude_and_body_frame_velocity_is_converted(pose_frame):
    for attitude in ATTITUDES:
        fields = {"q": np.roll(attitude.as_quat(), 1), "velocity": [1, 2, 3], "velocity_frame": 3}
        state = px4.to_state(odometry(pose_frame=pose_frame, **fields))
        assert Rotation.from_quat(state[6:10]).as_matrix() == pytest.approx(
            NED_TO_ENU @ attitude.as_matrix() @ FRD_TO_FLU
        )
        assert state[3:6] == pytest.approx(NED_TO_ENU @ attitude.apply([1, 2, 3]))


@pytest.mark.parametrize(("pose_frame", "velocity_frame"), [(0, 1), (1, 0), (1, 2), (2, 1), (3, 3)])
def test_frames_that_are_unknown_or_differ_give_no_state(pose_frame, velocity_frame):
    assert px4.to_state(odometry(pose_frame=pose_frame, velocity_frame=velocity_frame)) is None


def test_a_quaternion_that_px4_marks_as_invalid_stays_nan():
    assert np.isnan(px4.to_state(odometry(q=[math.nan, 0, 0, 0]))[6:10]).all()


def test_setpoints_are_forward_right_down_and_within_one():
    thrust, torque = px4.to_setpoints(np.array([1.5, 0.6, 9.0, 0.36, -0.18, 0.09]), 3.0, 0.72)
    assert thrust == pytest.approx([0.5, -0.2, -1])
    assert torque == pytest.approx([0.5, 0.25, -0.125])


def test_a_topic_has_its_messages_version_unless_that_is_zero():
    kinds = SimpleNamespace(), SimpleNamespace(MESSAGE_VERSION=0), SimpleNamespace(MESSAGE_VERSION=4)
    assert [px4.versioned_topic("status", kind) for kind in kinds] == ["status", "status", "status_v4"]


def settled_clock(uptime=50.0):
    clock = px4.Px4Clock()
    placed = [clock.to_ros_time(uptime + t, DATE + t + (0.01 if t == 0.5 else 0.03)) for t in np.arange(0, 2.01, 0.25)]
    return clock, placed


def test_a_synchronised_or_simulated_stamp_is_kept_however_old():
    assert px4.Px4Clock().to_ros_time(DATE - 60, DATE) == DATE - 60
    assert px4.Px4Clock().to_ros_time(5.0, 70.0) == 5.0


def test_px4_stamps_since_boot_are_placed_by_the_quickest_delivery():
    _, placed = settled_clock()
    assert placed[:4] == [None] * 4
    assert np.array(placed[4:]) - DATE == pytest.approx(np.arange(1.01, 2.1, 0.25), abs=1e-3)


def test_px4_stamps_that_stick_or_come_late_grow_old():
    clock, _ = settled_clock()
    assert clock.to_ros_time(52.0, DATE + 7) - DATE == pytest.approx(2.01, abs=0.01)
    assert clock.to_ros_time(47.0, DATE + 7.1) is None  # before all that it has seen
    assert clock.to_ros_time(53.0, DATE + 8) - DATE == pytest.approx(3.01, abs=0.01)
    stuck = px4.Px4Clock()
    assert [stuck.to_ros_time(50.0, DATE + t) for t in range(5)] == [None] * 5


def test_a_reboot_of_px4_and_a_slow_clock_are_followed():
    clock, _ = settled_clock()
    assert clock.to_ros_time(8.0, DATE + 20) is None
    assert clock.to_ros_time(9.5, DATE + 21.5) == pytest.approx(DATE + 21.5, abs=1e-3)
    ages = [DATE + 22 + t - clock.to_ros_time(10 + t * (1 - 1e-4), DATE + 22 + t) for t in range(3600)]
    assert max(ages) < 0.01


def test_rodrigues_parameters_and_their_shadow_give_the_same_attitude():
    for attitude in ATTITUDES:
        sigma = attitude.as_mrp()
        for given in (sigma, -sigma / (sigma @ sigma)):
            assert Rotation.from_quat(basilisk.from_mrp(given)).as_matrix() == pytest.approx(attitude.as_matrix())
            assert np.linalg.norm(basilisk.from_mrp(given)) == pytest.approx(1)


def test_only_halves_of_one_instant_make_a_state_and_only_once():
    halves = basilisk.StateAssembler()
    moving = basilisk.translation([1, 2, 3], [4, 5, 6])
    turning = basilisk.rotation([0, 0, 0], [7, 8, 9])
    whole = [1, 2, 3, 4, 5, 6, 0, 0, 0, 1, 7, 8, 9]
    assert halves.add(1.0, moving, rotational=False) is None
    assert halves.add(2.0, turning, rotational=True) is None
    assert halves.add(2.0, moving, rotational=False).tolist() == whole
    assert halves.add(2.0, moving, rotational=False) is None
    for stamp in range(3, 100):
        assert halves.add(stamp, moving, rotational=False) is None
    assert halves.add(3, turning, rotational=True) is None  # long forgotten
    assert halves.add(90, turning, rotational=True).tolist() == whole
    assert halves.add(1, turning, rotational=True) is None  # the simulation has begun again
    assert halves.add(95, turning, rotational=True) is None
