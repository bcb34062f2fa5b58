import dataclasses
import functools

import numpy as np
import pytest
from flights import HEAD_ON, flight, problems_of, scenario

from budget_dmpc_ros.planning.candidates import optimised
from budget_dmpc_ros.planning.joint import Joint
from budget_dmpc_ros.planning.kernel import Kernel, library
from budget_dmpc_ros.planning.parts import Rotation, Translation
from budget_dmpc_ros.planning.problem import accept
from budget_dmpc_ros.planning.sensitivity import AttitudeSensitivity
from budget_dmpc_ros.planning.solvers import GaussNewton, Slsqp

CASES = {
    "main": ("main_adaptive", "steps=3"),
    "active range": ("boundary_fixed", "steps=4"),
    "active trust region": ("main_adaptive", "steps=2", "controller.budget.initial=0.004"),
    "active terminal set": ("main_adaptive", "steps=1", "controller.terminal_set.level=0.012"),
    "active collision at samples": ("main_adaptive", "steps=3", "coupling.min_distance=2.41"),
    "planes and slews": ("gather3", "steps=30", "controller.horizon=8"),
    "planar": ("air_bearing", "plant.model=nominal", "steps=20", "controller.horizon=8"),
}


@functools.cache
def problems(case):
    found = problems_of(*CASES[case])
    return found[:: max(len(found) // 5, 1)]


def joint(problem):
    dynamics = problem.formation.vehicles[problem.agent].dynamics
    return Joint(
        problem, Translation(problem), Rotation(problem, AttitudeSensitivity(dynamics, problem.formation.horizon))
    )


@pytest.mark.parametrize("case", CASES)
def test_derivatives_match_finite_differences(case):
    program, draw = joint(problems(case)[-1]), np.random.default_rng(0)
    point, direction = (
        program.start + 0.05 * draw.standard_normal(len(program.start)),
        draw.standard_normal(len(program.start)),
    )
    sides = []
    for sign in (1, -1):
        program.move(point + sign * 1e-6 * direction)
        sides.append(np.concatenate([[program.cost], program.values, program.residual]))
    program.move(point)
    exact = np.vstack([program.derivatives()[0], *program.jacobians()]) @ direction
    assert exact == pytest.approx((sides[0] - sides[1]) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_and_the_sqp_reach_the_cost_of_slsqp(case):
    assert library(), "the compiled kernel is not installed"
    for problem in problems(case):
        problem, made = dataclasses.replace(problem, moving=(True, True)), (problem.formation, problem.agent)
        kernel = GaussNewton(*made) if case == "active terminal set" else Kernel(*made)
        plans = [optimised(problem, solver)[0] for solver in (kernel, GaussNewton(*made, compiled=False), Slsqp(*made))]
        for plan in plans[:2]:
            assert "optimiser" in accept(problem, {"optimiser": plan}).admissible
            assert problem.objective.value(*plan) == pytest.approx(problem.objective.value(*plans[2]), rel=1e-3)


def test_without_the_kernel_the_sqp_flies_a_manoeuvre(monkeypatch):
    monkeypatch.setattr("budget_dmpc_ros.planning.solvers.library", lambda: None)
    assert not flight("gather3").check_arrived().summary["fallbacks"]


def test_the_solvers_cost_is_the_checkers_but_for_the_fixed_first_stage():
    problem = problems("main")[-1]
    program, vehicle, differences = joint(problem), problem.formation.vehicles[problem.agent], []
    for scale in (1.0, 0.3):
        program.move(scale * program.start)
        inputs = scale * problem.shift.inputs
        differences.append(
            problem.objective.value(vehicle.dynamics.roll_out(problem.shift.states[0], inputs), inputs) - program.cost
        )
    assert differences[0] == pytest.approx(differences[1], abs=1e-12)


def test_slsqp_is_a_setting_and_flies_the_same():
    ours, theirs = (
        flight("main_adaptive", f"controller.solver.method={name}").summary for name in ("gauss_newton", "slsqp")
    )
    assert theirs["certified"] and theirs["mean_cost"] == pytest.approx(ours["mean_cost"], rel=1e-3)


@pytest.mark.parametrize("source", ["main_adaptive", HEAD_ON])
def test_a_zero_budget_keeps_the_shift(source):
    run = flight(source, "steps=4", "controller.budget={rule: fixed, initial: 0}")
    assert run.summary["certified"] and not run.summary["fallbacks"]
    assert {status.source for status in run.statuses} == {"shift"}


@pytest.mark.parametrize("terminal", ["goal", "rest"])
def test_a_start_at_the_goal(terminal):
    places = [[1, 0, 0], [-1, 0, 0]]
    run = flight(scenario(places, places, steps=4, controller={"terminal": terminal})).check_arrived()
    assert not run.summary["fallbacks"] and run.summary["final_position_error"] < 1e-5
