import dataclasses

import numpy as np
import pytest
from flights import formation_of

from budget_dmpc_ros.certificate.limits import failed_checks
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.model.actuators.box import BodyBoxActuator, HillBoxActuator

HALF_WIDTHS = [0.3, 0.3, 0.3, 0.9, 0.9, 0.9]
PLANAR = [0.3, 0.3, 0.0, 0.0, 0.0, 0.9]
YAWED = so3.exp(np.array([0.0, 0.0, np.pi / 4]))


def random_cases(count=200):
    random = np.random.default_rng(0)
    return random.uniform(-1, 1, (count, 6)), so3.exp(random.normal(size=(count, 3)))


@pytest.mark.parametrize("kind", [HillBoxActuator, BodyBoxActuator])
def test_the_achieved_input_is_in_the_actuator_set_and_the_wrench_delivers_it(kind):
    actuator = kind(2.0, np.array(HALF_WIDTHS))
    for command, attitude in zip(*random_cases(), strict=True):
        achieved, wrench = actuator.allocate(command, attitude)
        assert actuator.excess(achieved, attitude).max() < 1e-12
        assert (actuator.excess(command, attitude).max() <= 0) == np.allclose(achieved, command)
        assert [*so3.rotate(attitude, wrench[:3]) / 2.0, *wrench[3:]] == pytest.approx(achieved)


@pytest.mark.parametrize("kind", [HillBoxActuator, BodyBoxActuator])
def test_the_actuator_set_lies_between_its_inner_and_outer_boxes_at_every_attitude(kind):
    actuator = kind(1.0, np.array(HALF_WIDTHS))
    commands, attitudes = random_cases()
    assert actuator.excess(np.sign(commands) * actuator.inner_box, attitudes).max() < 1e-12
    for command, attitude in zip(9 * commands, attitudes, strict=True):
        assert (np.abs(actuator.saturate(command, attitude)) <= actuator.outer_box + 1e-12).all()


def test_the_rows_of_a_body_box_admit_the_same_thrust_as_its_check():
    actuator = BodyBoxActuator(1.0, np.array(HALF_WIDTHS))
    commands, attitudes = random_cases()
    normals, bounds = actuator.input_rows(attitudes)
    beyond_rows = np.einsum("kni,ki->kn", normals, commands) - bounds
    assert beyond_rows.max(axis=1) == pytest.approx(actuator.excess(commands, attitudes)[:, :3].max(axis=1))


def test_a_planar_vehicle_counts_only_the_axes_that_it_drives():
    actuator = BodyBoxActuator(1.0, np.array(PLANAR))
    assert (actuator.guaranteed_acceleration, actuator.guaranteed_torque, actuator.peak_torque) == (0.3, 0.9, 0.9)
    assert actuator.peak_acceleration == pytest.approx(0.3 * np.sqrt(2))
    assert actuator.for_plans(0.2).guaranteed_acceleration == pytest.approx(0.8 * 0.3 / np.sqrt(2))
    assert actuator.thrust_demand(np.array([0.3, 0.0, 0.0]), YAWED) == pytest.approx(np.sqrt(0.5))


def test_a_plan_is_checked_against_a_set_that_turns_with_its_attitudes():
    limits = formation_of("gather3").problem.limits[0]
    limits = dataclasses.replace(limits, actuator=BodyBoxActuator(1.0, np.array(HALF_WIDTHS)))
    states = np.zeros((limits.horizon + 1, 13))
    inputs = np.tile([0.29, 0.29, 0.0, 0.0, 0.0, 0.0], (limits.horizon, 1))
    states[:, 6:10] = so3.IDENTITY
    assert "input" not in failed_checks(limits.excess(states, inputs))
    states[2, 6:10] = YAWED
    assert "input" in failed_checks(limits.excess(states, inputs))
