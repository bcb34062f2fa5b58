"""The compiled fast path of the Gauss-Newton solver, from kernel/, which is built with the messages.

It exploits the horizon's structure by Riccati recursion, where DAQP sees one dense problem. It solves translation and
rotation apart, and may give up; the SQP then takes over, as it does where the library was not built.
"""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np

import budget_dmpc_ros
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.edges import Separation
from budget_dmpc_ros.model.objective import RESTING_STAGES
from budget_dmpc_ros.model.terminal import GoalTerminal
from budget_dmpc_ros.planning.problem import LocalProblem, Solution
from budget_dmpc_ros.planning.regions import attitude_regions, position_regions
from budget_dmpc_ros.scenario.formation import Formation

LIBRARY = "libbudget_dmpc_kernel.so"
# The duality gap at which it stops, as a share of the cost. Small errors show near a goal, but not in transit.
ACCURACY = {"rest": 3e-4, "goal": 1e-6}
_NO_NEIGHBOURS = (np.zeros(3),)


@functools.cache
def library() -> Any:
    """The kernel's entry point, from `lib` in the prefix that holds this package; None if it is not there."""
    for folder in budget_dmpc_ros.__path__:
        for prefix in Path(folder).absolute().parents[:5]:
            if (file := prefix / "lib" / LIBRARY).is_file():
                entry = getattr(ctypes.CDLL(str(file)), "budget_dmpc_solve_2", None)
                if entry:
                    entry.argtypes, entry.restype = (ctypes.c_void_p, ctypes.c_void_p), ctypes.c_int
                return entry
    return None


def _constants(formation: Formation, agent: int, part: int) -> Array:
    vehicle, weights, controller = formation.vehicles[agent], formation.weights, formation.scenario.controller
    model, block = vehicle.dynamics, slice(6 * part, 6 * part + 6)
    motion: Any = ([model.sample_time, *model.inertia, model.substeps * model.exact],) if part else model.matrices
    settings = [formation.horizon, controller.solver.iterations, formation.rests]
    costs = [weights[name] for name in (("velocity", "acceleration", "slew"), ("rate", "torque", "slew"))[part]]
    terminal = vehicle.terminal.matrix[block, block] if isinstance(vehicle.terminal, GoalTerminal) else np.zeros(36)
    limits = vehicle.plan_input[3 * part : 3 * part + 3]
    return np.concatenate(
        [[part], *motion, settings, costs, [RESTING_STAGES, ACCURACY[controller.terminal]], limits, terminal], axis=None
    )


def _neighbours(problem: LocalProblem) -> tuple[Any, ...]:
    """What the kernel makes the separating planes from. In NumPy that takes as long as the solve."""
    edge, lipschitz = problem.formation.edges[0], problem.formation.lipschitz[0]
    assert isinstance(edge, Separation)
    header = len(problem.others), edge.distance + edge.margin, lipschitz * problem.radius
    return header, problem.others, problem.reserve[0], problem.keep[0]


class Kernel:
    """One agent's use of the library, which must be there."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._solve, self._constants = library(), [_constants(formation, agent, part) for part in range(2)]
        self._result = np.zeros(6 * formation.horizon + 1)
        self._address = self._result.ctypes.data
        self._level = formation.scenario.controller.terminal_set.level

    def __call__(self, problem: LocalProblem) -> Solution | None:
        """The minimiser, or None if a part did not converge or the two together miss the terminal ellipsoid."""
        formation, objective, shift, result = problem.formation, problem.objective, problem.shift, self._result
        result[:-1], result[-1], iterations = shift.inputs.ravel(), 0.0, 0
        for part, weights in enumerate((objective.position_weights, objective.attitude_weights)):
            if not problem.moving[part]:
                continue
            chords = not part and formation.workspace.between_samples
            balls, planes = (attitude_regions(problem), None) if part else position_regions(problem, not chords)
            scale = formation.attitude_length if part else 1.0
            reach = min(problem.radius, formation.max_budget) / scale
            limits = formation.workspace.max_rate, 0.2 * formation.tolerance / max(scale, 1.0), reach
            counts = len(balls.radii), len(planes.bounds) if planes else 0
            given = objective.feedforward, objective.previous_input, [len(weights)], weights, objective.targets
            pieces: Any = (
                self._constants[part],
                *given,
                shift.states,
                shift.inputs,
                limits + counts,
                *balls,
                *(planes or ()),
                *(_neighbours(problem) if chords else _NO_NEIGHBOURS),
            )
            packed = np.concatenate(pieces, axis=None, dtype=np.float64).tobytes()  # quicker than taking its address
            if not (taken := self._solve(packed, self._address)):
                return None
            iterations = max(iterations, taken)
        return Solution(result[:-1].reshape(-1, 6).copy(), iterations) if result[-1] <= self._level else None
