import numpy as np
import pytest

from budget_dmpc_ros.nodes.bridges.interlock import TRAILING_ZEROS, ControlMode, Interlock

WRENCH = np.array([1.0, 2, 3, 4, 5, 6])
ZERO = [0.0] * 6
FLYING = ControlMode(offboard=True, armed=True)
MANUAL = ControlMode(offboard=False, armed=True)


def interlock_after(mode=FLYING, valid=True, needs_position=True):
    interlock = Interlock(needs_position=needs_position)
    if mode is not None:
        interlock.mode.update(mode, 100.0)
    if valid is not None:
        interlock.position_valid.update(valid, 100.0)
    return interlock


@pytest.mark.parametrize(
    "reports", [{"mode": None}, {"valid": None}, {"mode": ControlMode(offboard=True, armed=False)}]
)
def test_zeros_go_out_for_as_long_as_px4_has_not_said_that_it_can_fly(reports):
    interlock = interlock_after(**reports)
    assert [interlock.setpoint(WRENCH, 100.0).tolist() for _ in range(20)] == [ZERO] * 20


@pytest.mark.parametrize("topic", ["mode", "position_valid"])
@pytest.mark.parametrize("now", [102.0, 90.0], ids=["later", "after the clock went back"])
def test_the_thrust_stops_when_either_topic_does(topic, now):
    interlock = interlock_after()
    value = {"mode": FLYING, "position_valid": True}
    silent = value.pop(topic)
    for other, reports in value.items():
        getattr(interlock, other).update(reports, now)
    assert interlock.setpoint(WRENCH, now).tolist() == ZERO
    getattr(interlock, topic).update(silent, now)
    assert interlock.setpoint(WRENCH, now) is WRENCH


def test_a_sound_vehicle_flies_on_px4s_own_rates_though_two_modes_in_three_are_lost():
    interlock = interlock_after()
    for tick in range(500):
        now = 100 + 0.02 * tick
        interlock.position_valid.update(True, now)
        if tick % 78 == 0:  # three periods of 0.5 s, each late by a cycle of PX4's commander
            interlock.mode.update(FLYING, now)
        assert interlock.setpoint(WRENCH, now) is WRENCH


@pytest.mark.parametrize("reports", [{"valid": False}, {"valid": None, "needs_position": False}])
def test_an_agent_may_brake_without_px4s_estimate_or_fly_by_motion_capture(reports):
    assert interlock_after(**reports).setpoint(WRENCH, 100.0) is WRENCH


@pytest.mark.parametrize("flown", [True, False], ids=["after thrust", "after a restart"])
def test_a_human_pilot_is_left_alone_after_a_few_zeros(flown):
    interlock = interlock_after()
    if flown:
        for wrench in [0 * WRENCH] * 10 + [WRENCH]:
            interlock.setpoint(wrench, 100.0)
    interlock.mode.update(MANUAL, 100.0)
    assert [interlock.setpoint(WRENCH, 100.0).tolist() for _ in range(TRAILING_ZEROS)] == [ZERO] * TRAILING_ZEROS
    assert interlock.setpoint(WRENCH, 100.0) is None
