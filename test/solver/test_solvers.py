import dataclasses
import functools

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, problems_of, scenario

from budget_dmpc_ros.certificate.acceptance import roll_out_inputs
from budget_dmpc_ros.model.actuators.box import BodyBoxActuator
from budget_dmpc_ros.solver.attempt import admissible_plan
from budget_dmpc_ros.solver.joint import JointProgram
from budget_dmpc_ros.solver.kernel import KernelSolver, kernel_entry_point
from budget_dmpc_ros.solver.sensitivity import AttitudeSensitivity
from budget_dmpc_ros.solver.solvers import GaussNewton, Slsqp
from budget_dmpc_ros.solver.subproblems import RotationSubproblem, TranslationSubproblem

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


def joint_program(problem):
    sensitivity = AttitudeSensitivity(problem.limits.dynamics, problem.limits.horizon)
    return JointProgram(problem, TranslationSubproblem(problem), RotationSubproblem(problem, sensitivity))


@pytest.mark.parametrize("case", CASES)
def test_the_joint_programs_derivatives_match_finite_differences(case):
    program = joint_program(problems(case)[-1])
    random = np.random.default_rng(0)
    point = program.start + 0.05 * random.standard_normal(len(program.start))
    direction = random.standard_normal(len(program.start))

    sides = []
    for sign in (1, -1):
        program.evaluate(point + sign * 1e-6 * direction)
        sides.append(np.concatenate([[program.cost], program.values, program.residual]))

    program.evaluate(point)
    exact = np.vstack([program.derivatives()[0], *program.jacobians()]) @ direction
    assert exact == pytest.approx((sides[0] - sides[1]) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_and_the_sqp_reach_the_cost_of_slsqp(case):
    assert kernel_entry_point(), "the compiled kernel is not installed"
    settings = formation_of(*CASES[case]).solver_settings
    for found in problems(case):
        problem = found._replace(moving=(True, True))
        limits = problem.limits
        weights = problem.objective.weights
        kernel = KernelSolver(limits, weights, settings.iterations)
        if case == "active terminal set":
            kernel = GaussNewton(limits, weights, settings)
        best = roll_out_inputs(limits, problem.shift.states[0], Slsqp(limits, settings)(problem).inputs)
        for solver in (kernel, GaussNewton(limits, weights, settings, compiled=False)):
            plan = admissible_plan(problem, solver(problem).inputs)
            assert plan and problem.objective.value(*plan) == pytest.approx(problem.objective.value(*best), rel=1e-3)


def test_without_the_kernel_the_sqp_flies_a_manoeuvre(monkeypatch):
    monkeypatch.setattr("budget_dmpc_ros.solver.solvers.kernel_entry_point", lambda: None)
    assert not flight("gather3").check_arrived().summary["fallbacks"]


def test_the_solvers_cost_differs_from_the_acceptance_rules_only_by_a_constant():
    """The constant is the cost of the first stage, which no input changes."""
    problem = problems("main")[-1]
    program = joint_program(problem)
    differences = []
    for scale in (1.0, 0.3):
        program.evaluate(scale * program.start)
        inputs = scale * problem.shift.inputs
        states = problem.limits.dynamics.roll_out(problem.shift.states[0], inputs)
        differences.append(problem.objective.value(states, inputs) - program.cost)
    assert differences[0] == pytest.approx(differences[1], abs=1e-12)


def test_slsqp_flies_at_the_same_cost_as_gauss_newton():
    gauss_newton = flight("main_adaptive", "controller.solver.method=gauss_newton").summary
    slsqp = flight("main_adaptive", "controller.solver.method=slsqp").summary
    assert slsqp["certified"]
    assert slsqp["mean_cost"] == pytest.approx(gauss_newton["mean_cost"], rel=1e-3)


@pytest.mark.parametrize("source", ["main_adaptive", HEAD_ON])
def test_a_zero_budget_keeps_the_shift(source):
    run = flight(source, "steps=4", "controller.budget={rule: fixed, initial: 0}")
    assert run.summary["certified"] and not run.summary["fallbacks"]
    assert {status.source for status in run.statuses} == {"shift"}


@pytest.mark.parametrize("terminal", ["goal", "rest"])
def test_agents_that_start_at_their_goals_stay_there_without_fallbacks(terminal):
    places = [[1, 0, 0], [-1, 0, 0]]
    run = flight(scenario(places, places, steps=4, controller={"terminal": terminal})).check_arrived()
    assert not run.summary["fallbacks"] and run.summary["final_position_error"] < 1e-5


def test_the_sqp_uses_all_of_a_set_that_is_no_box_and_the_kernel_keeps_to_the_box_inside():
    problem = problems("planes and slews")[0]._replace(moving=(True, False))
    actuator = BodyBoxActuator(1.0, np.repeat([0.02, 0.95], 3))
    limits = dataclasses.replace(problem.limits, actuator=actuator)
    problem = problem._replace(feasible_set=problem.feasible_set._replace(limits=limits))
    settings = formation_of(*CASES["planes and slews"]).solver_settings
    boxed = KernelSolver(limits, problem.objective.weights, settings.iterations)(problem).inputs
    whole = GaussNewton(limits, problem.objective.weights, settings, compiled=False)(problem).inputs
    assert (np.abs(boxed) <= actuator.inner_box + 1e-9).all()
    assert (np.abs(whole) > 1.2 * actuator.inner_box).any()
    assert actuator.excess(whole, problem.shift.states[:-1, 6:10]).max() == pytest.approx(0, abs=1e-6)
