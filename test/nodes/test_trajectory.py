"""Plans to and from trajectory messages."""

import numpy as np
import pytest
from flights import flight, formation_of

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.orbit.chart import Chart, CurvilinearChart
from budget_dmpc_ros.model.orbit.earth import J2, Earth
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.nodes.conversions import from_twist
from budget_dmpc_ros.nodes.trajectory import from_trajectory, to_trajectory


def test_a_trajectory_is_the_plan_with_its_rates_in_the_world_frame():
    run = flight("gather3", "steps=6")
    packet = run.frames[5].plans[0]
    dynamics = formation_of("gather3").vehicles[0].dynamics
    plan = Plan(packet.states.reshape(-1, 13), packet.inputs.reshape(-1, 6))
    message = to_trajectory(plan, dynamics, Chart(), seconds=0.7, world="hill", body="sc1")
    assert (message.joint_names, message.points[2].time_from_start.nanosec) == (["sc1"], 280_000_000)
    twists = np.array([from_twist(point.velocities[0]) for point in message.points])
    changes = np.array([from_twist(point.accelerations[0]) for point in message.points])
    assert np.allclose(np.diff(twists, axis=0) / 0.14, changes[:-1], atol=0.02)
    assert np.abs(changes[:, 3:]).max() > 0.2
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
