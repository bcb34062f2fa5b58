import numpy as np
import pytest
from flights import flight, formation_of, scenario

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import at_rest, pose_error
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.requests import RequestState
from budget_dmpc_ros.planning.goals.streams.pose_stream import PoseStream, StreamLimits
from budget_dmpc_ros.planning.goals.trajectory import Trajectory, Waypoints
from budget_dmpc_ros.simulation.fleet import Fleet

ORIGIN = [0, 0, 0]


def on_circle(time):
    """Return the pose of a body that flies round a circle of 1 m at 0.1 m/s, and faces ahead."""
    angle = 0.1 * time
    return np.r_[np.sin(angle), 1 - np.cos(angle), 0, so3.exp(np.array([0, 0, angle]))]


def alone(goal=ORIGIN, **sections):
    return scenario([ORIGIN], [goal], world={"mean_motion": 0}, controller={"sample_time": 0.1}, **sections)


def test_a_noisy_stream_is_followed_within_2_cm_on_at_most_twice_the_delta_v_and_ends_at_its_last_pose():
    random = np.random.default_rng(0)
    times = 0.1 * np.arange(81)
    poses = [on_circle(time) + np.r_[random.normal(0, 1e-3, 3), 0, 0, 0, 0] for time in times]
    requests = set()

    def stream(fleet, frame):
        if frame.step < len(poses):
            arrival = times[frame.step] + random.uniform(0, 0.02)
            requests.add(fleet.agents[0].request_pose(poses[frame.step], None, arrival))

    streamed = flight(alone(), each=stream).check_arrived()
    points = [{"time": time, "position": on_circle(time)[:3].tolist()} for time in times.tolist()]
    whole = flight(alone({"trajectory": points}))
    errors = [pose_error(streamed.states[step, 0], at_rest(on_circle(times[step]))) for step in range(25, 81)]
    assert (np.max(errors, axis=0) < [0.02, 0.01]).all()
    assert streamed.summary["mean_delta_v"] < 2 * whole.summary["mean_delta_v"]
    assert streamed.states[-1, 0, :3] == pytest.approx(poses[-1][:3], abs=1e-3)
    assert len(requests) == 3  # two single poses, and then the stream
    assert max(requests, key=lambda request: request.id).state == RequestState.ARRIVED


@pytest.mark.parametrize(
    ("rate", "stamp_of"),
    [(10, lambda time: time + 1.7e9), (10, lambda time: 5.0), (100, lambda time: time), (2, lambda time: None)],
    ids=["another clock", "a stamp that stands still", "100 Hz", "2 Hz"],
)
def test_a_stream_gives_its_motion_whatever_its_rate_and_its_stamps(rate, stamp_of):
    stream = PoseStream(StreamLimits(1.0, 1.0), 0.1)
    reference = FixedPose(tuple(on_circle(0.0)))
    for number in range(6 * rate + 1):
        time = number / rate
        if stream.add(on_circle(time), stamp_of(time), time) and number % max(rate // 10, 1) == 0:
            reference = stream.follow(reference, time)
    assert max(pose_error(reference.states(6.2), at_rest(on_circle(6.2)))) < 0.005


def test_poses_that_are_far_apart_or_late_make_no_stream():
    for metres, seconds in ((0.5, 0.1), (0.01, 2.0)):
        stream = PoseStream(StreamLimits(1.0, 1.0), 0.1)
        assert not any(stream.add(np.r_[n * metres, 0, 0, 0, 0, 0, 1], None, n * seconds) for n in range(5))


def test_one_pose_that_is_repeated_flies_as_if_it_were_sent_once():
    def flown(times_sent):
        def send(fleet, frame):
            if frame.step < times_sent:
                fleet.agents[0].request_pose(np.array([0.1, 0, 0, 0, 0, 0, 1]))

        return flight(alone(steps=12), each=send).states

    assert np.array_equal(flown(12), flown(1))


def test_an_agent_that_restarts_after_its_stream_has_stopped_rests_at_the_last_pose():
    def stream(fleet, frame):
        if frame.step < 8:
            fleet.agents[0].request_pose(on_circle(0.1 * frame.step))

    run = flight(alone(steps=20), "faults.crashes=[{node: sc1, time: 0.9, duration: 0.2}]", each=stream)
    assert run.statuses[-1].goal[:3] == pytest.approx(on_circle(0.7)[:3])


def test_a_stream_that_a_refused_pose_breaks_before_it_is_taken_ends_at_its_last_pose():
    fleet = Fleet(formation_of(alone(), "world.box=[9,9,9]"))
    agent = fleet.agents[0]
    for time in (0.0, 0.05, 0.1):
        agent.request_pose(on_circle(time), None, time)
    assert agent.request_pose(np.r_[20.0, 0, 0, so3.IDENTITY], None, 0.15).state == RequestState.REFUSED
    statuses = [fleet.sample().statuses[0] for _ in range(4)]
    assert statuses[-1].goal == pytest.approx(on_circle(0.1))


@pytest.mark.parametrize(("flown", "sent"), [(0, 6), (6, 6), (6, 12)])
def test_a_stream_that_ended_while_the_agent_was_disarmed_is_not_carried_on(flown, sent):
    fleet = Fleet(formation_of(alone()))
    agent = fleet.agents[0]
    for step in range(sent):
        agent.request_pose(on_circle(0.1 * step), None, 0.1 * step)
        if step < flown:
            fleet.sample()
    agent.goals.advance(600, np.tile(at_rest(on_circle(0.0)), (2, 1)))
    assert agent.goals.own.states(60.0) == pytest.approx(at_rest(on_circle(0.1 * (sent - 1))))


def test_a_streamed_trajectory_is_taken_at_once_and_reaches_the_others_in_the_same_sample():
    fleet = Fleet(formation_of(scenario([ORIGIN, [0, -2, 0]], [ORIGIN, [0, -2, 0]]), "controller.sample_time=0.1"))
    leader, other = fleet.agents
    for step in range(25):
        rows = np.array([[ahead, *on_circle(0.1 * step + ahead)] for ahead in np.arange(0, 3, 0.25)])
        goal = Trajectory(Waypoints(rows), start_time=0.1 * step)
        request = leader.request_goal(goal)
        status = fleet.sample().statuses[0]
        assert request.state == RequestState.FLYING and other.goals.goals[0] == goal
    assert status.state[:3] == pytest.approx(on_circle(2.4)[:3], abs=0.005)
