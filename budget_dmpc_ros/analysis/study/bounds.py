"""The constants C_j and the ultimate bounds of the paper's section 4, for one certified run.

V is the sum of the agents' costs, e the error of the whole network, and χ_j the full-state update of agent j. A change
of j's packet changes the others' costs by at most C_j χ_j, with C_j = c_S Σᵢ L_ijᴶ.
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.study.dissipation import DissipationTerms
from budget_dmpc_ros.analysis.study.runs import StudyRun
from budget_dmpc_ros.analysis.study.verification import (
    ERROR_SIZE,
    SAMPLES,
    SEED,
    goal_terminal,
    sample_terminal_set,
    stage_state_weights,
)
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION, displace, error, full_distance
from budget_dmpc_ros.geometry.vectors import Array, norm, unit
from budget_dmpc_ros.model.terminals.goal import GoalTerminal
from budget_dmpc_ros.scenario.formation import Formation

_DIFFERENCE_STEP = 1e-5  # between the two states of a pair from which a Lipschitz constant is estimated


class LyapunovBounds(NamedTuple):
    """The quadratic bounds on the fleet's Lyapunov function V and on its decrease, which give the ultimate bound.

    Here e is the whole fleet's error from its goals, and Σ ℓ⁰ is the sum of the agents' stage costs.

    Attributes:
        decay: The constant in Σ ℓ⁰ ≥ decay ‖e‖².
        lower: The constant in V ≥ lower ‖e‖².
        upper: The constant in V ≤ upper ‖e‖². Only this one is an estimate: the run's largest ratio.
    """

    decay: float
    lower: float
    upper: float

    def decrease_threshold(self, disturbance: float) -> float:
        """Return the ‖e‖ above which V decreases strictly."""
        return math.sqrt(disturbance / self.decay)

    def ultimate_bound(self, disturbance: float) -> float:
        """Return the bound on lim sup ‖e‖."""
        return math.sqrt((1 + self.upper / self.decay) / self.lower * disturbance)

    def max_disturbance(self, radius: float) -> float:
        """Return the largest disturbance for which the ultimate bound is `radius`."""
        return self.lower * self.decay / (self.decay + self.upper) * radius**2


class StabilityConstants(NamedTuple):
    """The constants of the paper's stability theorem, evaluated for one run of T steps and N agents.

    The study computes the ultimate bound on the fleet's error e from them. χ_j is how far agent j changes its plan in a
    step, and ζ is the cost of extending the plans by one stage.

    Attributes:
        cost: A bound on Σᵢ L_ijᴶ, the Lipschitz constant of all costs in agent j's packet, (N,).
        shift: A sampled estimate of c_S, the Lipschitz constant of the shift, (N,).
        constants: C_j, their product, (N,).
        packet_bound: Σⱼ C_j χ_j at each transition, (T - 1,).
        disturbance: Σⱼ C_j max χ_j + max ζ.
        lyapunov: The bounds on V.
        errors: ‖e‖ at each step, and after the last, (T + 1,).
    """

    cost: Array
    shift: Array
    constants: Array
    packet_bound: Array
    disturbance: float
    lyapunov: LyapunovBounds
    errors: Array


def log_jacobian_bound(angle: float) -> float:
    """Return c_log, the largest norm of the inverse right Jacobian within an angle of the identity."""
    return float(1 / np.sinc(angle / (2 * math.pi)))


def cost_constants(formation: Formation) -> Array:
    """Return L_ijᴶ, (N, N): how much agent i's cost can change with agent j's packet.

    The suprema are taken where certified packets can lie: within the range and attitude edges of a neighbour's plan,
    and within the largest budget of their own agent's.
    """
    problem = formation.problem
    max_distance = formation.scenario.coupling.max_distance
    max_angle = formation.scenario.coupling.max_relative_angle
    if max_distance is None or max_angle is None:
        raise ScenarioError("the cost constants need max_distance and max_relative_angle", ("coupling",))
    weights = formation.weights._asdict()

    def stage_constant(term: str, distance: Array | float, angle: float) -> Array | float:
        """Return the Lipschitz constant of one quadratic term of a stage cost, within a distance and an angle."""
        attitude_part = weights[f"{term}_attitude"] * angle * log_jacobian_bound(angle)
        return 2 * (weights[f"{term}_position"] * distance + attitude_part)

    budget = problem.scheme.max_budget + problem.tolerance
    constants = np.eye(formation.size) * stage_constant("shift", budget, budget / problem.coupling.attitude_length)

    goals = formation.goals[:, POSITION]
    for agent, neighbours in enumerate(problem.coupling.neighbours):
        largest_errors = max_distance + norm(goals[neighbours] - goals[agent])
        constants[agent, neighbours] = stage_constant("relative", largest_errors, max_angle)
    return problem.horizon * constants


def shift_constant(terminal: GoalTerminal, random: np.random.Generator) -> float:
    """Return c_S = max(1, L_F), with L_F estimated from below by close pairs of states in the terminal set.

    The metric sums four norms, so a map stretches most along one of the four parts, and each pair differs in only one.
    """
    states = sample_terminal_set(terminal, SAMPLES, random)
    part_masks = np.repeat(np.eye(4), 3, axis=1)
    chosen_parts = part_masks[random.integers(4, size=SAMPLES)]
    directions = unit(chosen_parts * random.standard_normal((SAMPLES, ERROR_SIZE)))
    nearby = displace(states, _DIFFERENCE_STEP * directions)

    successors, _ = terminal.extend(states)
    nearby_successors, _ = terminal.extend(nearby)
    stretch = full_distance(successors, nearby_successors) / full_distance(states, nearby)
    return max(1.0, float(stretch.max()))


def value_bounds(run: StudyRun, dissipation: DissipationTerms) -> StabilityConstants:
    """Return a run's constants, with its largest χ and ζ in place of their suprema."""
    formation = run.formation
    random = np.random.default_rng(SEED)
    terminals = [goal_terminal(formation.problem, agent) for agent in range(formation.size)]
    cost = cost_constants(formation).sum(axis=0)
    shift = np.array([shift_constant(terminal, random) for terminal in terminals])
    constants = shift * cost

    errors = np.linalg.norm(error(run.states, formation.goals), axis=(1, 2))
    decay = float(stage_state_weights(formation.weights).min())  # V ≥ Σ ℓ⁰, so this bounds V from below too
    upper = float((dissipation.value / errors[:-1] ** 2).max())

    updates = run.displacements
    return StabilityConstants(
        cost=cost,
        shift=shift,
        constants=constants,
        packet_bound=updates[:-1] @ constants,
        disturbance=float(constants @ updates.max(axis=0) + dissipation.zeta.max()),
        lyapunov=LyapunovBounds(decay=decay, lower=decay, upper=upper),
        errors=errors,
    )
