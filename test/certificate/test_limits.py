import numpy as np
import pytest
from flights import formation_of

from budget_dmpc_ros.certificate.limits import failed_checks
from budget_dmpc_ros.certificate.plan import trajectory_mismatch
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.scenario.building.start import first_plans


def put(row, columns, value, inputs=False):
    """Return a function that writes a value into a plan's states, or into its `inputs`."""

    def spoil(plan):
        array = plan.inputs if inputs else plan.states
        array[row, columns] = value

    return spoil


def jump_the_keep_out(plan):
    plan.states[2:4, :3] = [[-1, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("source", "spoil", "check"),
    [
        ("main_adaptive", put(3, 0, 0.36 + 2e-6, inputs=True), "input"),
        ("main_adaptive", put(3, 5, np.nan, inputs=True), "input"),
        ("main_adaptive", put(3, slice(10, 13), 0.76), "max_angular_rate"),
        ("main_adaptive", put(3, 2, 4.81), "box"),
        ("main_adaptive", put(3, slice(0, 3), 0.25), "keep_out"),
        ("main_adaptive", put(3, slice(6, 10), so3.IDENTITY), "chart"),
        ("main_adaptive", put(-1, 0, 1.6), "terminal"),
        ("gather3", put(-1, 4, 1e-8), "terminal"),
        ("gather3", put(-1, 12, 1e-8), "terminal"),
        ("gather3", put(-1, 0, -900), "hold"),
        ("gather3", put(3, 3, 10), "speed"),
        ("gather3", jump_the_keep_out, "keep_out"),
    ],
)
def test_each_check_of_an_agents_own_plan_fires_alone(source, spoil, check):
    formation = formation_of(source)
    plan = first_plans(formation)[0]
    assert not failed_checks(formation.problem.limits[0].excess(*plan))
    spoil(plan)
    assert list(failed_checks(formation.problem.limits[0].excess(*plan))) == [check]


def test_the_measured_update_counts_position_and_attitude_but_not_velocity():
    formation = formation_of("main_adaptive")
    shift = first_plans(formation)[0].states
    plan = shift.copy()
    plan[2, 0] += 0.03
    plan[3, 3] += 9.0
    assert formation.problem.scheme.measured_update(plan, shift) == pytest.approx(0.03)
    plan[5, 6:10] = -so3.multiply(shift[5, 6:10], so3.exp(np.array([0, 0.02, 0])))
    assert formation.problem.scheme.measured_update(plan, shift) == pytest.approx(0.04)
    assert trajectory_mismatch(plan, shift) == pytest.approx(9.0)
    assert trajectory_mismatch(shift * ([1] * 6 + [-1] * 4 + [1] * 3), shift) == 0
