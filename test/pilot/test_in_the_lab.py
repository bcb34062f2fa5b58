"""What a rehearsal in `simulate` cannot show, on the external plant's own schedule."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pilot.lab import LIMITS, TICK, Lab, Seat

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.geometry import so3

CUT = "its thrust is cut"
KINDS = {"pose": (), "odom": ("plant.source=odom",), "free": ("vehicle.planar=false",)}


def pulsed(time, wrench):
    """Full on for a share of every sample."""
    return np.sign(wrench) * LIMITS * np.clip(np.abs(wrench) / LIMITS * 40 - round(100 * time) % 40, 0, 1)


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
    assert lab.certified and lab.misses.max() < 0.02 and lab.named(CUT) == lab.named("late") == math.inf


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("time", "push", "seconds"), [(0.9, -5.0, 0.01), (3.0, 30.0, 0.01), (2.0, 0.3, 0.5)])
def test_a_shove_or_a_hand_is_followed_and_raises_no_alarm(kind, time, push, seconds):
    lab = Lab(*KINDS[kind]).run(time)
    lab.bodies[0].push[:2] = 0.8 * push, -0.6 * push
    lab.run(time + seconds).bodies[0].push[:] = 0
    statuses = lab.run(18).seats[0].statuses
    assert all(status.state.size for status in statuses) and statuses[-1].certified
    assert lab.misses.max() < 0.01 and not lab.seats[0].alarms


@pytest.mark.parametrize(("every", "seconds", "certified"), [(1, 0.05, True), (1, 0.2, False), (10, 0.2, False)])
def test_poses_that_are_held_back_for_long_fail_a_sample_even_if_they_come_back_within_it(every, seconds, certified):
    lab = Lab(every=every)
    lab.bodies[0].sensor = lambda time, state: [(time, state + 0.25 * np.eye(13)[0] * (2.05 < time < 2.05 + seconds))]
    assert lab.run(4).certified == certified and lab.seats[0].statuses[-1].certified and lab.named("outliers") < 2.4


def turned(degrees):
    def sensor(time, state):
        turn = so3.exp(np.radians([0, 0, degrees]))
        state[6:10], state[3:6] = so3.multiply(turn, state[6:10]), so3.rotate(turn, state[3:6])
        return [(time, state)]

    return sensor


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degrees", [90, 180, -130])
def test_a_wrong_yaw_cuts_the_thrust_before_it_does_harm(kind, degrees):
    lab = Lab(*KINDS[kind], yaw=1.0)
    lab.bodies[0].sensor = turned(degrees)
    lab.run(4)
    assert lab.top_speed() < 0.2 and lab.last_thrust() <= lab.named("is its yaw wrong") < 1.0
    assert lab.seats[1].statuses[-1].failures[0] == "a has cut its thrust"


def test_the_cut_lasts_through_hold_until_the_operator_arms_anew():
    lab = Lab()
    lab.bodies[0].friction = 1.0
    pilot = lab.run(3).seats[0].pilot
    assert lab.named("the air off") < 2
    lab.bodies[0].friction, pilot.agent.holding = 0.0, True
    assert lab.run(6).last_thrust() < 2
    pilot.navigator.arm(lab.seats[0].now())
    pilot.agent.holding = False
    assert lab.run(22).misses.max() < 0.01 and all(seat.statuses[-1].certified for seat in lab.seats)


@pytest.mark.parametrize(
    "thrusters",
    [
        lambda time, wrench: wrench * [time < 2, 1, 1, 1, 1, 1],
        lambda time, wrench: (
            wrench * ([1, 1, 1, 1, 1, -1] if time >= 2 else 1) + np.eye(6)[5] * (2 <= time < 2.1) * 0.7
        ),
    ],
)
def test_a_dead_or_reversed_thruster_is_cut_and_the_vehicle_gains_no_more_speed(thrusters):
    lab = Lab()
    lab.bodies[0].thrusters = thrusters
    assert 2 < lab.run(6).named(CUT) < 4.8
    since_cut = lab.states[round((lab.named(CUT) - lab.time) / TICK) :, 0]
    for rates in (since_cut[:, 3:6], since_cut[:, 10:]):
        speeds = np.linalg.norm(rates, axis=1)
        assert speeds.max() < speeds[0] + 0.01


@pytest.mark.parametrize("stuck", [[0, 1.5, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0.36]])
def test_a_stuck_thruster_is_named_and_overcome(stuck):
    lab = Lab()
    lab.bodies[0].thrusters = lambda time, wrench: wrench + np.array(stuck) * (time >= 2)
    lab.run(10)
    assert 2 < lab.named("stuck thruster") < 4.8
    assert lab.named(CUT) == math.inf
    assert lab.seats[0].statuses[-1].position_error < 0.05
    assert lab.seats[0].statuses[-1].attitude_error < 0.1


def test_a_delay_that_is_declared_is_flown_and_one_that_is_not_is_named():
    declared, undeclared = Lab("plant.command_delay=0.5"), Lab()
    for body in (*declared.bodies, *undeclared.bodies):
        body.delay = 0.5
    assert declared.run(14).certified and declared.misses.max() < 0.005 and not declared.seats[0].alarms
    assert undeclared.run(3).named("about 0.5 s late") < 2


def test_stamps_on_sending_cost_nothing_even_if_they_are_all_the_same():
    waiting = []

    def bunched(time, state):
        waiting.append(state)
        return [(time + 0.007, waiting.pop(0)) for _ in range(10)] if len(waiting) == 10 else []

    lab = Lab()
    lab.bodies[0].sensor = bunched
    assert lab.run(15).certified and lab.misses.max() < 0.005 and lab.named("bunches") < 0


def test_a_vehicle_slightly_outside_the_box_flies_in():
    lab = Lab()
    lab.bodies[0].state[0] = -2.1
    assert lab.run(16).misses.max() < 0.01 and lab.seats[0].statuses[-1].certified


@pytest.mark.parametrize("step", [0, 3])
def test_a_step_whose_rounds_were_abandoned_is_not_begun_again(step):
    lab = Lab().run(0.4 * step - 0.38)
    seat, begun = lab.seats[1], []
    assert seat.pilot.agent.deadlines.step == step
    seat.flying, begin = False, seat.begin
    lab.run(lab.time + 0.02)
    seat.flying, seat.begin = True, lambda step, window: begun.append(step) or begin(step, window)
    lab.run(8.0)
    assert begun[0] == seat.pilot.agent.negotiator.certificate_state.anchor == step + 1
    since = [status.certified for status in seat.statuses if status.step > step]
    assert not any(since[:MEMORY]) and since[-1]


@pytest.mark.parametrize("step", [0, 3])
def test_a_newcomer_leaves_the_next_step_to_its_forerunner(step):
    lab = Lab().run(0.4 * step - 0.38)
    old, new = lab.seats[1], Seat(lab, 1)
    lab.seats[1], new.origin, new.flying, new.newcomer = new, old.origin, True, True
    new.pilot.navigator = old.pilot.navigator  # so that it could join at once
    lab.run(8.0)
    assert old.pilot.agent.deadlines.step == step and new.statuses[0].step == step + 1
    assert not any(status.certified for status in new.statuses[:MEMORY])
    assert all(seat.statuses[-1].certified for seat in lab.seats)


def test_an_agent_that_first_finds_routes_in_flight_imports_nothing_for_it():
    script = """
import sys
from pilot.lab import Lab
from budget_dmpc_ros.scenario.building.pilot import rehearse
lab = Lab()
rehearse(lab.formation, 0)
for seat in lab.seats:
    seat.pilot.agent.negotiator.proposer.solver = lambda problem: (None, 0)
before = set(sys.modules)
for tenth in range(100):
    lab.run(tenth / 10).seats[0].pilot.agent.ponder()
epoch = lab.seats[0].pilot.agent.coordinator.epoch
print(epoch > 0, [m for m in set(sys.modules) - before if "scipy" in m])
"""
    flown = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, timeout=240
    )
    assert flown.stdout == b"True []\n", flown.stderr
