"""The wire format, the joining of packets into frames, and a node's teardown."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from flights import flight, formation_of
from nodes.graph_harness import ROOT
from rclpy.serialization import deserialize_message, serialize_message

from budget_dmpc_ros import load_scenario, msg
from budget_dmpc_ros.certificate.packets import Arrival, Release, Shift, Truth
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.orbit.chart import Chart, CurvilinearChart
from budget_dmpc_ros.model.orbit.earth import J2, Earth
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.nodes.conversions import from_twist
from budget_dmpc_ros.nodes.trajectory import from_trajectory, to_trajectory
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.control_packets import Health, Order
from budget_dmpc_ros.protocol.transport import Envelope
from budget_dmpc_ros.record.assembler import FrameAssembler
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet


def test_rclpy_and_the_codec_read_each_others_bytes():
    frame, none = Fleet(Formation(load_scenario("gather3"))).sample(), np.empty(0)
    ages, balls, ends = np.array([0, 255, 3], "u1"), np.arange(12, dtype="f4"), np.arange(-4, 5, dtype="i1")
    packets = [*frame.packets(), dataclasses.replace(frame.statuses[0], state=none, failures=["ρ", "", "odd"])]
    packets += [Truth(1, 2, "plant", 3, frame.states.ravel()), Order(2**64 - 1, 2, "sync", 0, "arm", 1.5, 2.5)]
    packets += [Health(1, 2, "a", -1, "map", "ρ"), dataclasses.replace(frame.statuses[0], condition=3, alarms=["x"])]
    for sender in ("a", "ab", "abcde", "abcdefgh"):  # each leaves other padding before the arrays
        packets += [
            Arrival(1, 2, sender, -1, 2, outline, claim, 2.5)
            for outline in (none, np.ones(7))
            for claim in (none, np.ones(9))
        ]
        packets += [Release(1, 2, sender, 5, 0, ages[:n], balls[: 4 * n], ends[: 3 * n], none) for n in (0, 3)]
    assert {type(packet) for packet in packets} == set(codec.PACKET_TYPES.values())
    for packet in packets:
        message = deserialize_message(codec.encode(packet), getattr(msg, type(packet).__name__))
        # rclpy returns its whole buffer, which it sizes generously.
        back = codec.decode(type(packet), serialize_message(message)[: len(codec.encode(packet))])
        for field in dataclasses.fields(packet):
            np.testing.assert_array_equal(getattr(message, field.name), getattr(packet, field.name))
            np.testing.assert_array_equal(getattr(back, field.name), getattr(packet, field.name))


def test_rclpy_reads_the_packets_in_an_envelope():
    frame = flight("gather3", "steps=6").frames[5]
    envelope = Envelope((frame.plans[0], frame.shifts[1], frame.plans[2], frame.statuses[0]), listening=True)
    message = deserialize_message(codec.encode_envelope(envelope), msg.Envelope)
    assert message.listening and [plan.sender for plan in message.plans] == ["sc1", "sc3"]
    np.testing.assert_array_equal(message.shifts[0].states, frame.shifts[1].states)
    np.testing.assert_array_equal(message.statuses[0].command, frame.statuses[0].command)


def test_the_record_refuses_an_arrival():
    formation = formation_of("gather3")
    screen = formation.screen(RUN_ID)
    arrival = Arrival(*screen.header("sc1", 0), 1, np.empty(0), np.empty(0))
    assert (
        FrameAssembler(screen, formation.vehicles, external=False).add(arrival, 0.0) == "it is not meant for the record"
    )


@pytest.mark.parametrize("certified", [True, False])
def test_a_step_that_a_stop_cut_short_is_dropped_only_if_nobody_failed_it(certified):
    fleet = Fleet(formation := Formation(load_scenario("gather3")))
    frame, assembler = fleet.sample(), FrameAssembler(formation.screen(RUN_ID), formation.vehicles, external=False)
    assembler.add(Truth(RUN_ID, formation.digest, "plant", 0, frame.states.ravel()), 0.0)
    assembler.add(dataclasses.replace(frame.statuses[0], certified=certified), 0.0)
    assert assembler.take(0.0) is None
    assert (assembler.take(0.0, stopping=True) is None) == certified


@pytest.mark.parametrize("first", [0, 1], ids=["late", "lost"])
def test_a_frame_waits_for_a_topic_until_that_topic_has_passed_it(first):
    fleet = Fleet(formation := Formation(load_scenario("gather3")))
    assembler, shifts = FrameAssembler(formation.screen(RUN_ID), formation.vehicles, external=False), []
    for frame in (fleet.sample() for _ in range(12)):
        for packet in (Truth(RUN_ID, formation.digest, "plant", frame.step, frame.states.ravel()), *frame.packets()):
            if isinstance(packet, Shift) and packet.sender == formation.names[0]:
                shifts.append(packet)
            else:
                assembler.add(packet, 0.0)
    assert assembler.take(0.0) is None
    for shift in shifts[first:]:
        assembler.add(shift, 0.0)
    assert assembler.take(0.0).incomplete_agents(formation.size) == [0] * first


@pytest.mark.parametrize("status", [0, 1])
def test_a_teardown_that_hangs_with_the_gil_held_ends_with_the_nodes_status(status):
    code = (
        "import ctypes; from budget_dmpc_ros.nodes.watchdog import exit_within; print('last words');"
        f"exit_within(1, {status}); ctypes.PyDLL(None).sleep(20); raise SystemExit(9)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (status, "last words\n", "")


def test_a_trajectory_is_the_plan_with_its_rates_in_the_world_frame():
    run = flight("gather3", "steps=6")
    packet, dynamics = run.frames[5].plans[0], formation_of("gather3").vehicles[0].dynamics
    plan = Plan(packet.states.reshape(-1, 13), packet.inputs.reshape(-1, 6))
    message = to_trajectory(plan, dynamics, Chart(), seconds=0.7, world="hill", body="sc1")
    assert (message.joint_names, message.points[2].time_from_start.nanosec) == (["sc1"], 280_000_000)
    twists = np.array([from_twist(point.velocities[0]) for point in message.points])
    changes = np.array([from_twist(point.accelerations[0]) for point in message.points])
    assert np.allclose(np.diff(twists, axis=0) / 0.14, changes[:-1], atol=0.02) and np.abs(changes[:, 3:]).max() > 0.2
    turned = so3.log(so3.multiply(plan.states[1:, 6:10], so3.inverse(plan.states[:-1, 6:10])))
    assert np.allclose(turned / 0.14, (twists[1:, 3:] + twists[:-1, 3:]) / 2, atol=0.01)
    assert all(map(np.allclose, from_trajectory(message, dynamics, Chart()), plan))
    empty = to_trajectory(None, dynamics, Chart(), seconds=0, world="hill", body="sc1")
    assert from_trajectory(empty, dynamics, Chart()) is None


def test_a_trajectory_on_a_real_orbit_is_in_the_hill_frame():
    chart = CurvilinearChart(ReferenceOrbit(Earth(J2), 7e6, 0.01, 1.0))
    dynamics = Dynamics(chart.reference.mean_motion, 1.0, (1.0, 1.0, 1.0), exact=True)
    inputs = np.tile([1e-3, -2e-3, 5e-4, 0, 0, 0], (4, 1))
    plan = Plan(dynamics.roll_out(np.array([200, 9e4, 100, 0.1, 0.3, 0, 0, 0, 0, 1, 0, 0, 0.0]), inputs), inputs)
    message = to_trajectory(plan, dynamics, chart, seconds=900.0, world="hill", body="sc1")
    before, point, after = message.points[:3]
    assert point.transforms[0].translation.y == pytest.approx(9e4 * (1 + 0.01 * np.cos(0.97)), rel=1e-3)  # past perigee
    change = (np.array(from_twist(after.velocities[0])) - from_twist(before.velocities[0])) / 2
    assert from_twist(point.accelerations[0]) == pytest.approx(change, abs=1e-8)
    assert all(
        np.allclose(*pair, atol=1e-7, rtol=0)
        for pair in zip(from_trajectory(message, dynamics, chart), plan, strict=True)
    )
