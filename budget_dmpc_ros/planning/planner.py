"""One agent's work between the second barrier and the third: pose the local problem, solve it, accept a plan."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.budgets import has_margin, is_capped
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.reserves import tightening
from budget_dmpc_ros.geometry.state import POSITION, pose_error, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.candidates import optimised
from budget_dmpc_ros.planning.guidance import LEAD, Guidance
from budget_dmpc_ros.planning.problem import Choice, LocalProblem, accept, make_objective
from budget_dmpc_ros.planning.recovery import escape_direction
from budget_dmpc_ros.planning.solvers import Solver, make_solver
from budget_dmpc_ros.planning.start import fresh_plan
from budget_dmpc_ros.scenario.formation import Formation

# Under `terminal: rest`, a part that stays within this share of the arrival tolerance is not optimised further.
SETTLED = 2e-3


@dataclass
class Situation:
    """What an agent knows after the first barrier. `broken` (Q, n) marks the edges with a negative reserve."""

    step: int
    shift: Plan
    previous_input: Array
    neighbours: Indices
    others: Array
    reserve: Array
    broken: NDArray[np.bool_]
    recovering: bool  # some edge is `broken`, or the shift enters a keep-out or leaves the box
    aim: Array
    room: Array | None = None
    moving: tuple[bool, bool] = (True, True)


class Outcome(NamedTuple):
    """`complaint` says why the optimiser's candidate was not admissible. It is empty if none was needed."""

    choice: Choice
    iterations: int
    solve_time: float
    complaint: str


class Planner:
    """`solver` may be replaced by anything: the acceptance rule keeps the agent safe from it."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._formation, self._agent = formation, agent
        self.solver: Solver = make_solver(formation, agent)
        self.guidance = Guidance(formation, agent)

    def aim(self, situation: Situation, ends: Array) -> float:
        """Choose the aim, before the budget. Returns how far the shift is from it or from the goal."""
        formation, end = self._formation, situation.shift.states[-1]
        distance, angle = (max(each.tolist()) for each in pose_errors(situation.shift.states, self.guidance.goal))
        if formation.rests:
            situation.aim, situation.room = self.guidance.aim(end, ends)
            distance = max(distance, math.dist(situation.aim[POSITION].tolist(), end[POSITION].tolist()))
            arrival = formation.scenario.controller.arrival
            situation.moving = distance > SETTLED * arrival.position, angle > SETTLED * arrival.attitude
        return math.inf if situation.recovering else max(distance, formation.attitude_length * angle)

    def pose(self, situation: Situation, budget: float, budgets: Array) -> LocalProblem:
        """The local problem for the own `budget` and the neighbours' `budgets`."""
        formation, agent, shift, reserve = self._formation, self._agent, situation.shift, situation.reserve
        neighbours, others = situation.neighbours, situation.others
        required = np.empty(reserve.shape)
        required[:] = tightening(formation, budgets)
        recovering = situation.recovering
        if recovering:
            # A broken edge gets no worse where it is broken, and each agent may use half of what is left elsewhere.
            required[situation.broken] = np.minimum(reserve, 0.5 * reserve)[situation.broken]
        aim, keep, moving = situation.aim, required, situation.moving
        if situation.room is not None:
            # Each agent of a pair may use half of the reserve above the room, so the room itself is never eaten.
            keep = np.maximum(required, np.minimum(reserve, 0.5 * (reserve + situation.room[:, neighbours, None])))
        if recovering and formation.rests:
            push = escape_direction(formation, agent, shift.states, neighbours, others, reserve)
            keep, moving = required, (True, True)
            if push.any():
                aim = np.tile(aim, (len(shift.states), 1))
                aim[:, POSITION] = shift.states[:, POSITION] + LEAD * formation.max_budget * push
        if is_capped(formation):  # a reserve may be short by a tolerance, which no input could mend at once
            keep = np.minimum(keep, reserve)
        objective = make_objective(formation, agent, aim, shift.states, neighbours, others, situation.previous_input)
        radius = budget if has_margin(formation) else math.inf
        return LocalProblem(
            formation, agent, shift, radius, objective, neighbours, others, reserve, required, keep, moving, recovering
        )

    def choose(self, problem: LocalProblem, refusal: str = "") -> Outcome:
        """Accept among the optimiser's plan, the shift and the terminal law's; with a `refusal`, take the shift."""
        candidates: dict[str, Plan] = {}
        iterations, elapsed, complaint = 0, 0.0, refusal
        wanted = any(problem.moving) and problem.radius > 1e-3 * self._formation.tolerance
        if wanted and not refusal:
            began = time.perf_counter()
            plan, iterations, complaint = optimised(problem, self.solver)
            elapsed = time.perf_counter() - began
            if plan:
                candidates["optimiser"] = plan
            if not self._formation.rests:
                candidates["terminal"] = fresh_plan(self._formation, self._agent, problem.shift.states[0])
        choice = accept(problem, candidates)
        if "optimiser" in candidates and "optimiser" not in choice.admissible:
            complaint = "the solver's plan failed the hard checks"
        return Outcome(choice, iterations, elapsed, complaint if wanted else "")

    def note_progress(self, plan: Plan) -> None:
        """Tell guidance how near the goal the accepted plan ends."""
        distance, angle = pose_error(plan.states[-1], self.guidance.goal)
        self.guidance.note_progress(distance + self._formation.attitude_length * angle)
