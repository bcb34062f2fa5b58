import numpy as np
import pytest
from flights import flight, scenario

PARKED = [[0, 0, 0], [1.1, 0, 0]]
NOISY = "plant={model: continuous, noise: {position: 0.0005}}"


def afresh(run):
    return any(frame.shifts[0].anchor for frame in run.frames[:-1])


def pushed(push, *settings, **sections):
    run = flight(scenario(PARKED, PARKED, **sections), f"faults.pushes=[{{agent: sc1, time: 0.5, {push}}}]", *settings)
    assert run.summary["arrived"] and run.frames[-2].statuses[0].certified and not run.summary["alarms"]
    return run


@pytest.mark.parametrize("push", ["velocity: [-0.3, 0.2, 0]", "displacement: [0, 0, 0.4]"])
def test_after_a_small_upset_the_vehicle_returns_and_its_neighbour_is_told(push):
    run = pushed(push, NOISY)
    assert not afresh(run) and run.frames[6].statuses[1].failures == ["sc1 is off its plan"]


def test_it_starts_afresh_if_it_would_stray_far_or_meet_a_keep_out():
    assert afresh(pushed("velocity: [0, 1, 0]")) and not afresh(pushed("velocity: [0, 0.5, 0]"))
    assert afresh(pushed("velocity: [0, 0.5, 0]", world={"keep_out": [{"center": [0, 0.6, 0], "radius": 0.3}]}))


def test_or_a_neighbour_unless_that_could_not_hear_of_it():
    def upset(*settings):
        pair = [[0, 0, 0], [0.8, 0, 0]]
        push = "faults.pushes=[{agent: sc1, time: 0.5, velocity: [0.4, 0, 0]}]"
        return flight(scenario(pair, pair, steps=30), push, *settings)

    assert afresh(upset()) and not afresh(upset("faults.partitions=[{nodes: [sc1], time: 0.2}]"))


def test_or_one_that_is_too_far_for_its_shift_to_be_known():
    run = pushed("velocity: [0.62, 0, 0]")
    assert not run.frames[4].statuses[0].neighbours.size and run.frames[5].shifts[0].anchor == 5


def test_a_holding_vehicle_under_a_steady_force_stays_where_it_is():
    def hold(fleet):
        fleet.agents[0].holding = True

    force = "faults.vehicle=[{agent: sc1, acceleration: [0, 0.03, 0]}]"
    run = flight(scenario(PARKED, PARKED, steps=200), "plant.model=continuous", force, prepare=hold)
    assert not all(frame.statuses[0].certified for frame in run.frames[:-1]) and not afresh(run)
    assert np.abs(run.states[:, 0, :3]).max() < 0.01 and run.frames[-2].statuses[0].certified


def test_a_vehicle_that_falls_behind_with_no_thrust_to_spare_has_its_plan_wait():
    run = flight(scenario([[0, 0, 0]], [[4, 0, 0]]), "faults.pushes=[{agent: sc1, time: 0.5, velocity: [-0.15, 0, 0]}]")
    assert "it is returning to its plan" in {status.held for status in run.statuses} and run.summary["arrived"]
