"""By how much a number that the audit computes may differ from the one that another computer recorded.

Processors and libraries round differently. The difference scales with the largest quantity that went into a number,
not with the number itself: a tracking error of a centimetre may be the difference of two positions that were measured
from the Earth's centre. A limit of the user's gets no tolerance from here.
"""

import math

import numpy as np

from budget_dmpc_ros.certificate.plan import SHIFT_TOLERANCE
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.model.orbit.chart import ROUNDING
from budget_dmpc_ros.record.error_totals import ERROR_KEYS

_INTERPOLATION = 100.0  # the factor by which interpolating a path between two states may magnify rounding
_HALF_TURN_ROUNDING = 10 * math.sqrt(ROUNDING)  # rad, of an angle near π that is found from the sine of its half

# The least Δv is the optimum of a linear programme, written to five digits. The last may round either way.
_LEAST_DELTA_V_DIGIT = 1e-4
_LEAST_DELTA_V_FLOOR = 1e-8  # m/s, what the rounding of a start on a real orbit can cost


def plan_rounding(problem: TightenedProblem, trajectories: Array) -> Array:
    """Return the rounding, in metres, of what is computed from each of the trajectories, (..., H + 1, 13).

    A reserve that matters also holds the position of a neighbour, which is about one edge's distance away. An angle
    enters a cap times the attitude length.
    """
    coupling = problem.coupling
    lengths = [1.0, coupling.separation.largest_limit]
    lengths += [edge.distance for edge in coupling.further_edges if isinstance(edge, DistanceEdge)]
    lengths += [coupling.attitude_length for edge in coupling.further_edges if edge.per_radian]
    extent = np.abs(trajectories[..., POSITION]).max(axis=(-1, -2))
    return ROUNDING * (extent + max(lengths))


def plan_agreement(rounding: Array) -> Array:
    """Return how far two copies of a trajectory may differ: what agents allow each other, and the audit's rounding."""
    return SHIFT_TOLERANCE + rounding


def update_agreement(agreement: Array, updates: Array) -> Array:
    """Return how far a reported update may be off. Between orbits, a turn can count as thousands of kilometres."""
    return agreement + ROUNDING * updates


class SummaryTolerances:
    """The rounding error that the audit tolerates in each figure of a run's summary.json.

    Args:
        problem: The problem that the run solved.
        extent: The largest coordinate of any vehicle or object in the run, in metres.
        steps: The number of steps that the figures cover.
        line_of_sight: The shortest line from an agent to the point that it looks at, in metres.
    """

    def __init__(
        self, problem: TightenedProblem, *, extent: float, steps: int, line_of_sight: float = math.inf
    ) -> None:
        seconds = steps * problem.true_constraints.sample_time
        recorded = ROUNDING * max(extent, 1.0)  # of a true position
        position = recorded + problem.chart.rounding_error(seconds)  # of one that is compared with a plan or a goal

        # The execution slack holds the errors of two agents, times an edge's Lipschitz constants.
        slack = max(2 * (edge.per_metre * position + edge.per_radian * ROUNDING) for edge in problem.coupling.edges)
        # The goal of a silent agent may have been carried along its orbit for the whole run.
        goal = position + recorded * problem.limits[0].dynamics.mean_motion * seconds

        angle = ROUNDING + 2 * position / max(line_of_sight, position)

        self._absolute = {
            "min_distance": _INTERPOLATION * recorded,
            "objects": _INTERPOLATION * recorded,
            "max_tracking_error": position,
            "min_execution_slack": slack,
            "final_position_error": goal,
            "final_attitude_error": angle,
        }
        self._errors = {
            ("reference_error", "position"): position,
            ("reference_error", "attitude"): angle,
            ("formation_error", "position"): 2 * position,
            ("formation_error", "attitude"): _HALF_TURN_ROUNDING,
        }
        # Any other figure is at most a sum, with one term for each agent and step.
        self._relative = ROUNDING * max(steps, 1) * len(problem.coupling.names)

    def for_figure(self, key: str, value: float) -> float:
        """Return the tolerance of the figure at a dotted key, such as `objects.chief`. A count has none."""
        if isinstance(value, int):
            return 0.0
        parts = key.split(".")
        if parts[0] != "objects" and parts[-1] == "least_delta_v":
            return _LEAST_DELTA_V_DIGIT * abs(value) + _LEAST_DELTA_V_FLOOR
        if parts[0] != "objects" and len(parts) > 1 and parts[-2] in ERROR_KEYS:
            _, _, quantity = parts[-1].partition("_")
            return self._errors[parts[-2], quantity] + self._relative * abs(value)
        return self._absolute.get(parts[0], 0.0) + self._relative * abs(value)
