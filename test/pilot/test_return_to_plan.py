"""A vehicle that is knocked off its plan returns to it if that is safe, and else restarts its chain."""

import numpy as np
import pytest
from flights import flight, scenario

PARKED = [[0, 0, 0], [1.1, 0, 0]]
NOISY = "plant={model: continuous, noise: {position: 0.0005}}"


def restarted_chain(run):
    return any(frame.shifts[0].anchor for frame in run.frames[:-1])


def pushed(push, *settings, **sections):
    run = flight(scenario(PARKED, PARKED, **sections), f"faults.pushes=[{{agent: sc1, time: 0.5, {push}}}]", *settings)
    assert run.summary["arrived"]
    assert run.frames[-2].statuses[0].certified
    assert not run.summary["alarms"]
    return run


@pytest.mark.parametrize("push", ["velocity: [-0.3, 0.2, 0]", "displacement: [0, 0, 0.4]"])
def test_after_a_small_upset_the_vehicle_returns_and_its_neighbour_is_told(push):
    run = pushed(push, NOISY)
    assert not restarted_chain(run)
    assert run.frames[6].statuses[1].failures == ["sc1 is off its plan"]


def test_a_pushed_agent_restarts_its_chain_if_a_return_would_stray_far_or_meet_a_keep_out():
    assert restarted_chain(pushed("velocity: [0, 1, 0]"))
    assert not restarted_chain(pushed("velocity: [0, 0.5, 0]"))
    assert restarted_chain(
        pushed("velocity: [0, 0.5, 0]", world={"keep_out": [{"center": [0, 0.6, 0], "radius": 0.3}]})
    )


def test_a_pushed_agent_restarts_its_chain_if_a_return_would_meet_a_neighbour_that_can_hear_it():
    def upset(*settings):
        pair = [[0, 0, 0], [0.8, 0, 0]]
        push = "faults.pushes=[{agent: sc1, time: 0.5, velocity: [0.4, 0, 0]}]"
        return flight(scenario(pair, pair, steps=30), push, *settings)

    assert restarted_chain(upset())
    assert not restarted_chain(upset("faults.partitions=[{nodes: [sc1], time: 0.2}]"))


def test_a_pushed_agent_restarts_its_chain_if_a_return_would_meet_a_distant_agents_sphere():
    run = pushed("velocity: [0.62, 0, 0]")
    assert not run.frames[4].statuses[0].neighbours.size
    assert run.frames[5].shifts[0].anchor == 5


def test_a_holding_vehicle_under_a_steady_force_stays_where_it_is():
    def hold(fleet):
        fleet.agents[0].holding = True

    force = "faults.vehicle=[{agent: sc1, acceleration: [0, 0.03, 0]}]"
    run = flight(scenario(PARKED, PARKED, steps=200), "plant.model=continuous", force, prepare=hold)
    assert not all(frame.statuses[0].certified for frame in run.frames[:-1])
    assert not restarted_chain(run)
    assert np.abs(run.states[:, 0, :3]).max() < 0.01
    assert run.frames[-2].statuses[0].certified


def test_a_vehicle_that_falls_behind_with_no_thrust_to_spare_has_its_plan_wait():
    run = flight(scenario([[0, 0, 0]], [[4, 0, 0]]), "faults.pushes=[{agent: sc1, time: 0.5, velocity: [-0.15, 0, 0]}]")
    assert "it is returning to its plan" in {status.held for status in run.statuses}
    assert run.summary["arrived"]
