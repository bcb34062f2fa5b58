"""The references of trajectories and relative goals: their points, their smoothness, and their derivatives."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, at_rest, displace, error
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.leader_motion import LeaderModel, LeaderMotion
from budget_dmpc_ros.planning.goals.motions import FreeFlight
from budget_dmpc_ros.planning.goals.object_filter import ObjectFilter, ObjectModel
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.goals.trajectory import Trajectory, Waypoints

TUMBLING = Dynamics(mean_motion=0.0, sample_time=0.1, inertia=(0.15, 0.14, 0.2), exact=True)
TUMBLING_START = np.array([0, 0, 0, 0, 0.01, 0, 0, 0, 0, 1, 0.05, 0.02, 0.1])
LEADER = LeaderModel(
    sample_time=0.1, position_tolerance=0.01, attitude_tolerance=0.01, acceleration=0.5, angular_acceleration=0.5
)
TIMES = np.linspace(0.013, 29.987, 96)


def random_loop(seed, **options):
    """Return a closed trajectory of 30 s through unevenly timed random poses."""
    random = np.random.default_rng(seed)
    attitudes = Rotation.random(6, random_state=seed).as_quat()
    rows = np.column_stack([[0, 4, 11, 16, 23, 30], random.normal(size=(6, 3)), attitudes])
    rows[-1, 1:] = rows[0, 1:]
    return Trajectory(Waypoints(rows), **options)


def assert_derivatives_are_right(goal, times=TIMES, tolerance=1e-6):
    step = 1e-5
    states = goal.states(times)
    changes = error(goal.states(times + step), goal.states(times - step)) / (2 * step)
    assert changes[:, :3] == pytest.approx(states[:, VELOCITY], abs=tolerance)
    assert changes[:, 6:9] == pytest.approx(states[:, RATE], abs=tolerance)


@pytest.mark.parametrize("repeat", [False, True])
def test_a_trajectory_passes_its_points_with_continuous_velocities_and_rates(repeat):
    goal = random_loop(1, repeat=repeat)
    points = goal.waypoints
    states = goal.states(points.times)
    assert states[:, POSITION] == pytest.approx(points.positions)
    assert so3.distance(states[:, ATTITUDE], points.attitudes).max() < 1e-9
    assert_derivatives_are_right(goal)

    joints = points.times[1:] if repeat else points.times[1:-1]
    assert np.abs(error(goal.states(joints + 1e-8), goal.states(joints - 1e-8))).max() < 1e-6


def test_a_trajectory_is_a_natural_spline_from_when_it_is_given_and_its_ends_are_held():
    rows = np.array([[1, 0, 0, 0, *so3.IDENTITY], [2, 1, 0, 0, *so3.IDENTITY], [3, 0, 0, 0, *so3.IDENTITY]])
    goal = Trajectory(Waypoints(rows)).given_at(10.0)
    states = goal.states(np.array([0.0, 10.5, 11.5, 12.0, 13.0, 99.0]))
    assert states[:, 0] == pytest.approx([0, 0, 11 / 16, 1, 0, 0])
    assert states[:, 3] == pytest.approx([0, 0, 9 / 8, 0, 0, 0])
    assert goal.end_time == 13


def test_a_steady_turn_that_is_given_in_quarters_stays_steady_round_after_round():
    quarters = np.arange(5.0)
    attitudes = so3.exp(np.outer(quarters * np.pi / 2, [0, 0.6, 0.8])) * (-1) ** quarters[:, None]
    goal = Trajectory(Waypoints(np.column_stack([2 * quarters, np.zeros((5, 3)), attitudes])), repeat=True)
    assert goal.states(TIMES)[:, RATE] == pytest.approx(np.tile([0, 0.6, 0.8], (len(TIMES), 1)) * np.pi / 4)


@pytest.mark.parametrize("turns_with_body", [True, False])
def test_a_chain_of_relative_goals_has_the_velocities_and_rates_of_its_poses(turns_with_body):
    pose = (1.0, -2.0, 0.5, *Rotation.from_euler("xyz", [0.3, 1.0, -2.0]).as_quat())
    first = RelativeGoal(FixedPose(pose), "head", turns_with_body, random_loop(2))
    assert_derivatives_are_right(first)
    assert_derivatives_are_right(RelativeGoal(random_loop(3), "first", True, first))

    head = first.anchor.states(TIMES)
    lever = Rotation.from_quat(head[:, ATTITUDE]).apply(pose[:3]) if turns_with_body else np.array(pose[:3])
    assert first.states(TIMES)[:, POSITION] == pytest.approx(head[:, POSITION] + lever)


def test_a_resolved_goal_equals_the_given_one_so_that_nothing_restarts():
    goal = RelativeGoal(FixedPose((1, 0, 0, 0, 0, 0, 1)), "head", True, random_loop(2))
    resolved = goal.resolved(lambda name: random_loop(3))
    assert resolved == goal
    assert not np.allclose(resolved.states(5.0), goal.states(5.0))


def test_a_free_flight_keeps_its_angular_momentum_while_its_rate_wanders():
    flight = FreeFlight(TUMBLING, TUMBLING_START)
    states = flight.states(TIMES)
    momenta = so3.rotate(states[:, ATTITUDE], states[:, RATE] * TUMBLING.inertia)
    assert np.ptp(momenta, axis=0).max() < 1e-7
    assert np.ptp(states[:, RATE], axis=0).max() > 0.02
    assert_derivatives_are_right(flight, tolerance=1e-5)


def test_a_leader_is_taken_at_its_reference_while_on_it_and_at_its_plan_when_off_it():
    reference = random_loop(4)
    stage_times = 5.0 + 0.1 * np.arange(4)
    for offset, share in ((0.001, 0.0), (0.006, 0.5), (0.3, 1.0)):
        stages = reference.states(stage_times)
        stages[:, 0] += offset
        motion = LeaderMotion(reference, stages, 5.0, LEADER)
        times = np.array([5.0, 5.2, 9.0])
        assert (motion.states(times) - reference.states(times))[:, 0] == pytest.approx(share * offset)


def test_a_leader_on_its_way_is_foreseen_to_stop_at_its_goal_and_one_at_rest_to_stay():
    goal = FixedPose((4.0, 0.0, 0.0, *so3.exp(np.array([0, 0, 1.5]))))
    moving = np.array([[0, 0, 0, 0.5, 0, 0, 0, 0, 0, 1, 0, 0, 0.3]])
    motion = LeaderMotion(goal, moving, 0.0, LEADER)
    assert motion.states(2.0)[[0, 3, 12]] == pytest.approx([1.0, 0.5, 0.3])
    assert motion.states(60.0) == pytest.approx(goal.initial_state)
    assert_derivatives_are_right(motion)

    resting = at_rest(np.array([[9, 9, 9, *so3.IDENTITY]]))
    assert LeaderMotion(random_loop(4), resting, 0.0, LEADER).states(20.0) == pytest.approx(resting[0])


def test_the_filter_of_an_object_lessens_the_noise_and_follows_a_jump_at_once():
    noise = np.array([0.001, 0.004, 0.003, 0.012])
    random = np.random.default_rng(0)
    truth = FreeFlight(TUMBLING, TUMBLING_START).states(0.1 * np.arange(150))
    truth[140:, 0] += 0.05
    observed = displace(truth, np.repeat(noise, 3) * random.standard_normal((150, 12)))

    smoother = ObjectFilter(ObjectModel(TUMBLING, has_inertia=True, max_acceleration=0.0, noise=noise))
    estimates = np.array([smoother.smooth(Observation(step, state)).state for step, state in enumerate(observed)])
    errors = norm(error(estimates, truth).reshape(-1, 4, 3))
    assert (errors[60:140].mean(axis=0) < [0.5, 0.1, 0.5, 0.1] * noise).all()
    assert errors[140, 0] < 0.005
