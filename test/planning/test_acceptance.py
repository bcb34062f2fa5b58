import dataclasses
import threading

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, problems_of, scenario

from budget_dmpc_ros.errors import NoCertifiedStartError
from budget_dmpc_ros.planning.candidates import optimised
from budget_dmpc_ros.planning.problem import Solution, accept
from budget_dmpc_ros.planning.punctual import Punctual
from budget_dmpc_ros.planning.solvers import GaussNewton
from budget_dmpc_ros.planning.start import first_plans


def using(make):
    def prepare(fleet):
        for agent in fleet.agents:
            planner = agent.negotiator.planner
            planner.solver = make(planner.solver)

    return prepare


BAD_SOLVERS = {
    "raises": lambda problem: 1 / 0,
    "NaN": lambda problem: Solution(problem.shift.inputs * np.nan, 1),
    "wrong shape": lambda problem: Solution(np.zeros(3), 1),
    "nothing": lambda problem: None,
    "beyond the limits": lambda problem: Solution(problem.shift.inputs + 5, 1),
    "infeasible": lambda problem: Solution(np.full(problem.shift.inputs.shape, 0.3), 1),
}


@pytest.mark.parametrize("source", ["main_adaptive", HEAD_ON])
@pytest.mark.parametrize("kind", BAD_SOLVERS)
def test_a_bad_solver_yields_the_fallback(kind, source):
    run = flight(source, "steps=3", prepare=using(lambda _: BAD_SOLVERS[kind]))
    assert run.summary["certified"]
    assert all(
        status.fallback and status.source != "optimiser" and "solver" in status.notes[0] for status in run.statuses
    )


@pytest.mark.parametrize("seed", range(4))
def test_separation_holds_whatever_the_optimiser_returns(seed):
    """It ignores the neighbours, the trust region or both, and adds noise. Each agent aims at the other."""
    draw = np.random.default_rng(seed)

    def reckless(solver):
        def solve(problem):
            targets = problem.objective.targets.copy()
            targets[0, :, :3] = problem.others[0, -1, :3]
            changes = {"objective": dataclasses.replace(problem.objective, targets=targets)}
            changes["keep"] = problem.required - draw.choice([0.0, 1e-5, 0.01, 9.0])
            changes["radius"] = problem.radius * draw.choice([1.0, 1.0, 1.01, 5.0])
            inputs = solver(dataclasses.replace(problem, **changes)).inputs
            return Solution(inputs + draw.choice([0, 0, 0, 1e-7, 0.1]) * draw.standard_normal(inputs.shape), 1)

        return solve

    ends = np.array([[-0.6, 0, 0], [0.6, 0, 0]])
    run = flight(scenario(ends, -ends, steps=100), "coupling.graph=complete", prepare=using(reckless))
    assert run.summary["certified"] and run.summary["fallbacks"] > 20
    assert 0.7 <= run.summary["min_distance"] < 0.85


def test_the_cheapest_admissible_candidate_wins_and_each_condition_can_bar_it():
    problem = problems_of("main_adaptive", "steps=1")[0]
    plan = optimised(problem, GaussNewton(problem.formation, problem.agent))[0]
    choice = accept(problem, {"optimiser": plan})
    assert choice.source == "optimiser" and choice.cost < problem.objective.value(*problem.shift)
    for change in ({"radius": choice.measured_update - 2e-6}, {"required": problem.reserve}):
        assert accept(dataclasses.replace(problem, **change), {"optimiser": plan}).admissible == ["shift"]
    assert accept(dataclasses.replace(problem, shift=plan), {"terminal": problem.shift}).source == "shift"


def test_a_late_solver_is_not_waited_for_nor_started_twice():
    release, calls = threading.Event(), []
    punctual = Punctual(
        lambda problem: calls.append(problem) or (release.wait(20) and Solution(problem, 1)), lambda: 0.01
    )
    assert punctual("first").inputs is None and punctual("second").inputs is None
    release.set()
    assert calls == ["first"]
    assert Punctual(lambda problem: Solution(problem, 1), lambda: 20)("third").inputs == "third"
    with pytest.raises(ZeroDivisionError):
        Punctual(BAD_SOLVERS["raises"], lambda: 20)(None)


def test_starts_that_cannot_brake_safely_are_refused_by_name():
    starts = [{"position": [side * 0.5, 0, 0], "velocity": [-side, 0, 0]} for side in (-1, 1)]
    with pytest.raises(NoCertifiedStartError, match="min_distance between sc1 and sc2"):
        first_plans(formation_of(scenario(starts, [[-1, 0, 0], [1, 0, 0]])))
