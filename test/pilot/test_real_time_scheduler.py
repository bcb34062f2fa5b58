"""Pilots under the real-time scheduler, on vehicles with faults that `simulate` cannot rehearse."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pilot.lab import LIMITS, TICK, Lab, LabNode, wrong_yaw_sensor

from budget_dmpc_ros.certificate.membership.distance import MEMORY

CUT = "its thrust is cut"
KINDS = {"pose": (), "odom": ("plant.source=odom",), "free": ("vehicle.planar=false",)}


def pulsed(time, wrench):
    """Thrusters that are full on for a share of each sample of 40 ticks."""
    ticks_on = np.abs(wrench) / LIMITS * 40
    tick_in_sample = round(100 * time) % 40
    return np.sign(wrench) * LIMITS * np.clip(ticks_on - tick_in_sample, 0, 1)


def dead_band(time, wrench):
    return wrench * (np.abs(wrench) > 0.03 * LIMITS)


@pytest.mark.parametrize(
    ("quirk", "value", "noise"),
    [
        ("mass", 17.8, 0.0),
        ("mass", 1.3 * 17.8, 0.0005),
        ("mass", 17.8, 0.003),
        ("delay", 0.2, 0.0005),
        ("thrusters", pulsed, 0.0005),
        ("thrusters", dead_band, 0.0005),
        ("sensor", lambda time, state: [(time + 0.015 * (time * 7919 % 1), state)], 0.0005),
        ("sensor", lambda time, state: [(time, state)] * 2, 0.0005),
    ],
)
def test_a_lab_with_a_quirk_flies_certified_and_is_not_cut(quirk, value, noise):
    lab = Lab(noise=noise)
    setattr(lab.bodies[0], quirk, value)
    lab.run(15)
    assert lab.certified
    assert lab.goal_errors.max() < 0.02
    assert lab.alarm_time(CUT) == lab.alarm_time("late") == math.inf


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("time", "push", "seconds"), [(0.9, -5.0, 0.01), (3.0, 30.0, 0.01), (2.0, 0.3, 0.5)])
def test_a_knock_or_a_slow_push_is_followed_and_raises_no_alarm(kind, time, push, seconds):
    lab = Lab(*KINDS[kind]).run(time)
    lab.bodies[0].push[:2] = 0.8 * push, -0.6 * push
    lab.run(time + seconds).bodies[0].push[:] = 0
    statuses = lab.run(18).nodes[0].statuses
    assert all(status.state.size for status in statuses)
    assert statuses[-1].certified
    assert lab.goal_errors.max() < 0.01
    assert not lab.nodes[0].alarms


@pytest.mark.parametrize(("every", "seconds", "certified"), [(1, 0.05, True), (1, 0.2, False), (10, 0.2, False)])
def test_poses_that_are_held_back_for_long_fail_a_sample_even_if_they_come_back_within_it(every, seconds, certified):
    lab = Lab(every=every)
    lab.bodies[0].sensor = lambda time, state: [(time, state + 0.25 * np.eye(13)[0] * (2.05 < time < 2.05 + seconds))]
    assert lab.run(4).certified == certified
    assert lab.nodes[0].statuses[-1].certified
    assert lab.alarm_time("outliers") < 2.4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degrees", [90, 180, -130])
def test_a_wrong_yaw_cuts_the_thrust_before_it_does_harm(kind, degrees):
    lab = Lab(*KINDS[kind], yaw=1.0)
    lab.bodies[0].sensor = wrong_yaw_sensor(degrees)
    lab.run(4)
    assert lab.highest_speed() < 0.2
    assert lab.last_thrust_time() <= lab.alarm_time("is its yaw wrong") < 1.0
    assert lab.nodes[1].statuses[-1].failures[0] == "a has cut its thrust"


def test_a_cut_of_the_thrust_lasts_through_a_hold_until_the_operator_arms_again():
    lab = Lab()
    lab.bodies[0].friction = 1.0
    pilot = lab.run(3).nodes[0].pilot
    assert lab.alarm_time("the air off") < 2
    lab.bodies[0].friction = 0.0
    pilot.agent.holding = True
    assert lab.run(6).last_thrust_time() < 2
    pilot.navigator.arm(lab.nodes[0].now())
    pilot.agent.holding = False
    assert lab.run(22).goal_errors.max() < 0.01
    assert all(node.statuses[-1].certified for node in lab.nodes)


def dead_x_thruster(time, wrench):
    """From 2 s on, there is no force along x."""
    return wrench if time < 2 else wrench * [0, 1, 1, 1, 1, 1]


def reversed_yaw_torque(time, wrench):
    """From 2 s on, the torque about z is reversed. A knock then sets the vehicle turning."""
    if time < 2:
        return wrench
    knock = 0.7 if time < 2.1 else 0.0
    return wrench * [1, 1, 1, 1, 1, -1] + [0, 0, 0, 0, 0, knock]


@pytest.mark.parametrize("thrusters", [dead_x_thruster, reversed_yaw_torque])
def test_a_dead_or_reversed_thruster_is_cut_and_the_vehicle_gains_no_more_speed(thrusters):
    lab = Lab()
    lab.bodies[0].thrusters = thrusters
    assert 2 < lab.run(6).alarm_time(CUT) < 4.8
    since_cut = lab.states[round((lab.alarm_time(CUT) - lab.time) / TICK) :, 0]
    for rates in (since_cut[:, 3:6], since_cut[:, 10:]):
        speeds = np.linalg.norm(rates, axis=1)
        assert speeds.max() < speeds[0] + 0.01


@pytest.mark.parametrize("stuck", [[0, 1.5, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0.36]])
def test_a_stuck_thruster_is_named_and_overcome(stuck):
    lab = Lab()
    lab.bodies[0].thrusters = lambda time, wrench: wrench + np.array(stuck) * (time >= 2)
    lab.run(10)
    assert 2 < lab.alarm_time("stuck thruster") < 4.8
    assert lab.alarm_time(CUT) == math.inf
    assert lab.nodes[0].statuses[-1].position_error < 0.05
    assert lab.nodes[0].statuses[-1].attitude_error < 0.1


def test_a_delay_that_is_declared_is_flown_and_one_that_is_not_is_named():
    declared = Lab("plant.command_delay=0.5")
    undeclared = Lab()
    for body in (*declared.bodies, *undeclared.bodies):
        body.delay = 0.5
    assert declared.run(14).certified
    assert declared.goal_errors.max() < 0.005
    assert not declared.nodes[0].alarms
    assert undeclared.run(3).alarm_time("about 0.5 s late") < 2


def test_bunched_poses_that_share_one_stamp_are_flown_certified():
    waiting = []

    def bunched(time, state):
        waiting.append(state)
        return [(time + 0.007, waiting.pop(0)) for _ in range(10)] if len(waiting) == 10 else []

    lab = Lab()
    lab.bodies[0].sensor = bunched
    assert lab.run(15).certified
    assert lab.goal_errors.max() < 0.005
    assert lab.alarm_time("bunches") < 0


def test_a_vehicle_slightly_outside_the_box_flies_in():
    lab = Lab()
    lab.bodies[0].state[0] = -2.1
    assert lab.run(16).goal_errors.max() < 0.01
    assert lab.nodes[0].statuses[-1].certified


@pytest.mark.parametrize("step", [0, 3])
def test_a_step_whose_rounds_were_abandoned_is_not_begun_again(step):
    lab = Lab().run(0.4 * step - 0.38)
    node = lab.nodes[1]
    begun = []
    assert node.pilot.agent.deadlines.step == step
    node.flying = False
    begin = node.begin
    lab.run(lab.time + 0.02)

    def record_and_begin(step, window):
        begun.append(step)
        begin(step, window)

    node.flying = True
    node.begin = record_and_begin
    lab.run(8.0)
    assert begun[0] == node.pilot.agent.negotiator.certificate_state.chain_start == step + 1
    since = [status.certified for status in node.statuses if status.step > step]
    assert not any(since[:MEMORY])
    assert since[-1]


@pytest.mark.parametrize("step", [0, 3])
def test_a_restarted_process_skips_the_step_that_the_old_process_may_have_begun(step):
    lab = Lab().run(0.4 * step - 0.38)
    old = lab.nodes[1]
    new = LabNode(lab, 1)
    lab.nodes[1] = new
    new.origin = old.origin
    new.flying = True
    new.newcomer = True
    new.pilot.navigator = old.pilot.navigator  # so that it could join at once
    lab.run(8.0)
    assert old.pilot.agent.deadlines.step == step
    assert new.statuses[0].step == step + 1
    assert not any(status.certified for status in new.statuses[:MEMORY])
    assert all(node.statuses[-1].certified for node in lab.nodes)


def test_an_agent_that_first_finds_routes_in_flight_imports_nothing_for_it():
    script = """
import sys
from pilot.lab import Lab
from budget_dmpc_ros.scenario.building.pilot import warm_up
lab = Lab()
warm_up(lab.formation, 0)
for node in lab.nodes:
    node.pilot.agent.negotiator.proposer.solver = lambda problem: (None, 0)
before = set(sys.modules)
for tenth in range(100):
    lab.run(tenth / 10).nodes[0].pilot.agent.search_routes()
epoch = lab.nodes[0].pilot.agent.coordinator.epoch
print(epoch > 0, [m for m in set(sys.modules) - before if "scipy" in m])
"""
    flown = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, timeout=240
    )
    assert flown.stdout == b"True []\n", flown.stderr
