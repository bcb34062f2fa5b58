"""The actions and the goal topics, as real processes over DDS, flown through the client."""

import math
import os
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Transform, Vector3
from nodes.graph_harness import ROOT, TIMEOUT, Bench, wait_for
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from budget_dmpc_ros import audit, load_run
from budget_dmpc_ros.action import FlyTo
from budget_dmpc_ros.client import ClientError, FormationClient
from budget_dmpc_ros.client.connection import Connection
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.launching.dds import PROFILE
from budget_dmpc_ros.msg import AgentGoal, Status
from budget_dmpc_ros.nodes.conversions import to_stamp

PAIR = {
    "world": {"mean_motion": 0, "keep_out": [{"center": [0, 5, 0], "radius": 1}]},
    "coupling": {"min_distance": 0.5},
    "controller": {"horizon": 12},
    "agents": [
        {"name": name, "start": {"position": [x, 0, 0]}, "goal": {"position": [x, 0, 0]}}
        for name, x in (("a", 1), ("b", -1))
    ],
}
# It outlasts every test, so none has to be quick to catch it under way.
ENDLESS = {"trajectory": [{"time": 0, "position": [1, 0, 0]}, {"time": 1e6, "position": [1, 1, 0]}]}


def join(bench, monkeypatch):
    for name in ("ROS_DOMAIN_ID", "ROS_LOG_DIR"):
        monkeypatch.setenv(name, bench.env[name])


class Operator:
    """A launch of PAIR with a client, and a plain node that talks to the agent `a`."""

    def __init__(self, bench):
        self.launch = bench.launch(bench.write(PAIR), "--speed", 12, "--namespace", "lab", "--wait-for-client")
        self.client = bench.enter_context(FormationClient("lab", timeout=TIMEOUT))
        self.connection = Connection("lab", network=False)
        bench.callback(self.connection.close)
        self.statuses = []
        with self.connection.use() as node:
            self.node = node
        latest = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.status_arguments = Status, "a/status", self.statuses.append, latest

    def until(self, condition, act=lambda: None):
        """The first new status of `a` that meets a condition. The act is repeated, as discovery may lose it."""
        self.statuses.clear()
        subscription = self.node.create_subscription(*self.status_arguments)

        def found():
            act()
            self.connection.wait_until(lambda: self.statuses, time.monotonic() + 1)
            return self.statuses and condition(status := self.statuses.pop()) and status

        status = wait_for(found, "a status")
        self.node.destroy_subscription(subscription)
        return status

    def publish_until(self, topic, message, condition):
        publisher = self.node.create_publisher(type(message), topic, 5)
        return self.until(condition, lambda: publisher.publish(message))

    def under_way(self, flight):
        wait_for(lambda: flight.wait(0.05) is not None or (flight.feedback and flight.feedback.accepted), "feedback")
        assert flight.wait(0) is None, flight.wait(0)
        return flight


@pytest.fixture(scope="module")
def operator(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("actions")) as bench, pytest.MonkeyPatch.context() as monkeypatch:
        join(bench, monkeypatch)
        yield Operator(bench)


def is_at(status, position):
    return status.arrived and np.allclose(status.state[:3], position, atol=0.02)


def reference(points, frame="", stamp=0.0):
    message = MultiDOFJointTrajectory()
    message.header.frame_id = frame
    message.header.stamp = to_stamp(stamp)
    for seconds, (x, y) in points:
        point = MultiDOFJointTrajectoryPoint(transforms=[Transform(translation=Vector3(x=x, y=y))])
        point.time_from_start.sec = seconds
        message.points.append(point)
    return message


def test_fly_to_gives_feedback_and_ends_once_the_vehicle_is_at_a_goal_in_map(operator):
    feedback = []
    result = operator.client.fly_to("a", position=(1.2, 0.1, 0), frame_id="map", on_feedback=feedback.append)
    assert result.arrived, result
    status = operator.until(lambda status: status.step >= result.step)
    assert is_at(status, [1.2, 0.1, 0])
    assert all(each.step <= result.step for each in feedback)


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        ({"position": [0, 5, 0]}, "keep"),
        ({"position": [-1, 0.1, 0]}, "a and b break min_distance"),
        ({"position": [1, 0, 0], "relative_to": "c"}, "relative_to: no agent or object is named 'c'"),
        ({"position": [1, 0, 0], "frame_id": "dock"}, "'dock', from which no transform leads to 'hill'"),
    ],
)
def test_a_refusal_is_a_result_with_its_reason_and_the_status_stops_saying_arrived(operator, goal, reason):
    result = operator.client.fly_to("a", goal)
    assert not result
    assert result.outcome == "refused"
    assert reason in result.reason
    status = operator.until(lambda status: status.step > result.step)
    assert not status.arrived
    assert reason in status.refused


def test_a_malformed_goal_from_a_plain_action_client_is_refused_by_name(operator):
    connection = operator.connection
    action = ActionClient(operator.node, FlyTo, "a/fly_to")
    goal = FlyTo.Goal(goal=AgentGoal(position=[1.0, math.nan, 0.0]))
    deadline = time.monotonic() + TIMEOUT
    handle = connection.ask("a/fly_to", action.server_is_ready, lambda: action.send_goal_async(goal), deadline)
    result = connection.ask("a/fly_to", action.server_is_ready, handle.get_result_async, deadline).result
    action.destroy()
    assert (result.outcome, result.reason) == ("refused", "position.1: Input should be a finite number")


def test_a_newer_goal_preempts_a_flight_and_a_cancelled_one_stops(operator):
    first = operator.under_way(operator.client.start_fly_to("a", ENDLESS))
    assert operator.client.fly_to("a", position=[0, 5, 0]).outcome == "refused"
    assert first.wait(0) is None

    second = operator.under_way(operator.client.start_fly_to("a", ENDLESS))
    assert first.wait(TIMEOUT).outcome == "preempted"
    assert second.cancel().outcome == "cancelled"
    operator.until(lambda status: not status.goal_velocity and np.abs(status.state[3:6]).max() < 1e-3)


def test_the_same_goal_sent_twice_is_not_stopped_by_cancelling_the_first(operator):
    goal = {"position": [50_000, 0, 0]}
    first = operator.under_way(operator.client.start_fly_to("a", goal))
    second = operator.under_way(operator.client.start_fly_to("a", goal))
    assert first.cancel().outcome == "preempted"
    assert operator.client.fly_to("a", position=[1, 0, 0]).arrived
    assert second.wait(TIMEOUT).outcome == "preempted"


def test_a_timeout_cancels_the_flight(operator):
    result = operator.client.fly_to("a", ENDLESS, timeout=0)
    assert str(result) == "cancelled: it had not ended after the timeout of 0 s"


def test_a_reference_is_flown_and_a_malformed_one_is_refused_by_name(operator):
    message = reference([(0, (1.0, 0.0)), (2, (1.0, -0.2))], frame="map")
    operator.publish_until("a/reference", message, lambda status: status.goal_velocity)
    operator.until(lambda status: is_at(status, [1, -0.2, 0]))

    message = reference([(2, (1.0, 0.0)), (1, (1.0, 0.1))])
    operator.publish_until("a/reference", message, lambda status: "the times must rise" in status.refused)
    message = reference([(0, (1.0, 0.0)), (1, (1.0, 0.1))], stamp=time.time() - 1e5)
    operator.publish_until("a/reference", message, lambda status: "its last point was due" in status.refused)


def test_an_unstamped_reference_counts_from_when_it_comes_and_not_from_the_next_plan(operator):
    message = reference([(0, (1.0, -0.2)), (100, (1.0, 0.8))])
    # The first plan that has it begins over a sample later, so a stream of such messages is always under way.
    velocity = pytest.approx([0, 0.01, 0])
    status = operator.publish_until("a/reference", message, lambda status: list(status.goal_velocity) == velocity)
    assert status.goal[1] > -0.2 + 0.01 * 0.1


def test_poses_that_are_streamed_with_the_plants_stamps_become_a_moving_goal(operator):
    publisher = operator.node.create_publisher(PoseStamped, "a/goal", 5)
    start = operator.until(lambda status: True).step
    sample_time = 0.14

    def stream_until_followed(status):
        message = PoseStamped()
        message.header.stamp = to_stamp(status.step * sample_time)
        message.pose.position.x = 1 + 0.01 * sample_time * (status.step - start)
        publisher.publish(message)
        return status.goal_velocity and status.goal_velocity[0] == pytest.approx(0.01, abs=1e-3)

    subscription = operator.node.create_subscription(*operator.status_arguments)
    operator.statuses.clear()
    is_followed = operator.connection.wait_until(
        lambda: operator.statuses and stream_until_followed(operator.statuses.pop()), time.monotonic() + TIMEOUT
    )
    operator.node.destroy_subscription(subscription)
    assert is_followed


def test_a_phase_is_refused_preempted_and_cancelled_and_its_slots_are_assigned(operator):
    client = operator.client
    result = client.fly_formation({"c": {"position": [1, 0, 0]}})
    assert result.outcome == "refused"
    assert "'c'" in result.reason

    first = operator.under_way(client.start_fly_formation({"a": ENDLESS}, wait=1e6))
    second = client.start_fly_formation({"a": ENDLESS}, wait=1e6)
    assert first.wait(TIMEOUT).outcome == "preempted"
    assert second.cancel().outcome == "cancelled"

    result = client.fly_formation(slots=[{"position": [-1, 0, 0]}, {"position": [1, 0, 0], "frame_id": "map"}])
    assert result.arrived, result
    assert result.slots == {"a": 1, "b": 0}


def test_a_hold_is_named_in_the_feedback_and_a_disarm_ends_the_actions(operator):
    client = operator.client
    flight = operator.under_way(client.start_fly_to("a", ENDLESS))
    client.hold()
    wait_for(lambda: flight.wait(0.05) or flight.feedback.held, "the hold")
    with pytest.raises(ClientError, match="/lab/a/write_off refuses: "):
        client.write_off("a")

    client.disarm("a")
    assert str(flight.wait(TIMEOUT)) == "aborted: a is disarmed; call `arm`"

    client.disarm()
    phase = client.start_fly_formation({"b": {"position": [-1, 1, 0]}})
    assert phase.wait(TIMEOUT).reason == "the formation is disarmed; call `arm`"


def test_flights_end_when_their_nodes_are_killed_or_stopped(bench, monkeypatch):
    join(bench, monkeypatch)
    # DDS gives up a silent process after its lease, which is otherwise 20 s. This profile stays on loopback too.
    lease = "<leaseDuration><sec>2</sec></leaseDuration><leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec>"
    profile = bench.folder / "short_lease.xml"
    profile.write_text(re.sub("<leaseAnnouncement>.*</nanosec>", lease, Path(bench.env[PROFILE]).read_text()))
    launch = bench.launch(
        bench.write(PAIR), "--nodes", "sync,a,b", "--network", env=bench.env | {PROFILE: str(profile)}
    )

    with FormationClient(timeout=TIMEOUT) as client:
        flight = client.start_fly_to("a", position=[1, 1, 0])
        os.kill(launch.node("a"), signal.SIGKILL)
        assert str(flight.wait(TIMEOUT)) == "aborted: the node that served /a/fly_to is gone"

        flights = [client.start_fly_to("b", position=[-1, 1, 0]), client.start_fly_formation({"a": ENDLESS})]
        launch.terminate()
        results = [flight.wait(TIMEOUT) for flight in flights]
        assert [result.outcome for result in results] == ["aborted", "aborted"]
    launch.finish()


def test_the_example_mission_is_flown_whole_and_the_run_ends_when_the_script_does(bench):
    launch = bench.launch(ROOT / "examples" / "mission.yaml", "--speed", 0, "--wait-for-client")
    script = bench.python(ROOT / "examples" / "mission.py")
    assert script.finish() == 0, script.output
    assert "triangle: arrived" in script.output
    assert launch.finish() == 0, launch.output

    run = load_run(bench.folder / "run")
    assert run.summary["arrived"]
    ends = sorted(run.states[-1, :, :2].round(1).tolist())
    assert ends == [[0.5, 1.5], [1.0, 0.6], [1.5, 1.5]]
    assert audit(run.folder).passed


def test_a_client_without_a_formation_names_what_is_wrong(bench, monkeypatch):
    join(bench, monkeypatch)
    environment = dict(os.environ)
    with FormationClient("nowhere", timeout=0) as client:
        assert dict(os.environ) == environment
        with pytest.raises(ClientError, match="nobody serves /nowhere/a/fly_to"):
            client.fly_to("a", position=[1, 0, 0])
        with pytest.raises(ClientError, match="'a b' is not the name of an agent"):
            client.hold("a b")
        with pytest.raises(ClientError, match="a timeout must be a number of seconds"):
            client.fly_formation(slots=[], timeout=math.nan)
        with pytest.raises(ScenarioError, match=r"slots\.1: position"):
            client.fly_formation(slots=[{"position": [1, 0, 0]}, {"position": [1, 0]}])
    with pytest.raises(ClientError, match="has been closed"):
        client.arm()
