import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, problems_of, scenario

from budget_dmpc_ros.certificate.acceptance import accept, roll_out_inputs
from budget_dmpc_ros.solver.problem import LocalProblem, Solution
from budget_dmpc_ros.solver.solvers import GaussNewton


def with_solver(make):
    def prepare(fleet):
        for agent in fleet.agents:
            proposer = agent.negotiator.proposer
            proposer.solver = make(proposer.solver)

    return prepare


BAD_SOLVERS = {
    "raises": lambda problem: 1 / 0,
    "NaN": lambda problem: Solution(problem.shift.inputs * np.nan, 1),
    "wrong shape": lambda problem: Solution(np.zeros(3), 1),
    "nothing": lambda problem: None,
    "beyond the limits": lambda problem: Solution(problem.shift.inputs + 5, 1),
    "edits the shift": lambda problem: problem.shift.inputs.fill(0.01) or Solution(problem.shift.inputs, 1),
    "edits the reserves": lambda problem: (
        problem.neighbour_shifts.reserve.fill(9.0) or Solution(problem.shift.inputs, 1)
    ),
    "edits the tightening": lambda problem: (
        problem.feasible_set.required.fill(0.0) or Solution(problem.shift.inputs, 1)
    ),
    "infeasible": lambda problem: Solution(np.full(problem.shift.inputs.shape, 0.3), 1),
}


@pytest.mark.parametrize("source", ["main_adaptive", HEAD_ON])
@pytest.mark.parametrize("kind", BAD_SOLVERS)
def test_a_bad_solver_yields_the_fallback(kind, source):
    run = flight(source, "steps=3", prepare=with_solver(lambda _: BAD_SOLVERS[kind]))
    assert run.summary["certified"]
    assert all(
        status.fallback and status.source != "optimiser" and "solver" in status.notes[0] for status in run.statuses
    )


@pytest.mark.parametrize("seed", range(4))
def test_separation_holds_whatever_the_optimiser_returns(seed):
    """The solver ignores the neighbours, the budget or both, and adds noise. Each agent aims at the other."""
    random = np.random.default_rng(seed)

    def reckless(solver):
        def solve(problem):
            targets = problem.objective.targets.copy()
            targets[0, :, :3] = problem.neighbour_shifts.others[0, -1, :3]
            objective = problem.objective._replace(targets=targets)
            kept_reserves = problem.feasible_set.required - random.choice([0.0, 1e-5, 0.01, 9.0])
            radius = problem.feasible_set.radius * random.choice([1.0, 1.0, 1.01, 5.0])
            feasible_set = problem.feasible_set._replace(radius=radius)
            inputs = solver(LocalProblem(feasible_set, objective, kept_reserves, problem.moving)).inputs
            return Solution(inputs + random.choice([0, 0, 0, 1e-7, 0.1]) * random.standard_normal(inputs.shape), 1)

        return solve

    ends = np.array([[-0.6, 0, 0], [0.6, 0, 0]])
    run = flight(scenario(ends, -ends, steps=100), "coupling.graph=complete", prepare=with_solver(reckless))
    assert run.summary["certified"] and run.summary["fallbacks"] > 20
    assert 0.7 <= run.summary["min_distance"] < 0.85


def test_the_cheapest_admissible_candidate_wins_and_each_condition_can_bar_it():
    problem = problems_of("main_adaptive", "steps=1")[0]
    feasible_set = problem.feasible_set
    cost = problem.objective.value
    formation = formation_of("main_adaptive")
    solver = GaussNewton(problem.limits, formation.weights, formation.solver_settings)
    plan = roll_out_inputs(problem.limits, problem.shift.states[0], solver(problem).inputs)
    choice = accept(feasible_set, {"optimiser": plan}, cost)
    assert choice.source == "optimiser" and choice.cost < cost(*problem.shift)
    for change in ({"radius": choice.measured_update - 2e-6}, {"required": problem.neighbour_shifts.reserve}):
        assert accept(feasible_set._replace(**change), {"optimiser": plan}, cost).admissible == ["shift"]
    from_plan = feasible_set._replace(neighbour_shifts=problem.neighbour_shifts._replace(shift=plan))
    assert accept(from_plan, {"terminal": problem.shift}, cost).source == "shift"
