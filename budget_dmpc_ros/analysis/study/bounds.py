"""The constants C_j and the ultimate bounds of the paper's section 4, for one certified run."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.study.dissipation import DissipationTerms
from budget_dmpc_ros.analysis.study.runs import StudyRun
from budget_dmpc_ros.analysis.study.verification import (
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


class LyapunovBounds(NamedTuple):
    """lower ‖e‖² ≤ V ≤ upper ‖e‖², and Σ ℓ⁰ ≥ decay ‖e‖². Only `upper` is an estimate: the run's largest ratio."""

    decay: float
    lower: float
    upper: float

    def threshold(self, disturbance: float) -> float:
        """V decreases strictly where ‖e‖ is above this."""
        return math.sqrt(disturbance / self.decay)

    def ultimate(self, disturbance: float) -> float:
        """The bound on lim sup ‖e‖."""
        return math.sqrt((1 + self.upper / self.decay) / self.lower * disturbance)

    def max_disturbance(self, radius: float) -> float:
        """The largest disturbance for which the ultimate bound is `radius`."""
        return self.lower * self.decay / (self.decay + self.upper) * radius**2


class StabilityConstants(NamedTuple):
    """`cost`, Σᵢ L_ijᴶ, is a bound and `shift`, c_S, a sampled estimate; both have one number an agent."""

    cost: Array
    shift: Array
    constants: Array  # C_j
    packet_bound: Array  # Σⱼ C_j χ_j at each transition
    disturbance: float  # Σⱼ C_j max χ_j + max ζ
    comparison: LyapunovBounds
    errors: Array  # ‖e‖ of the whole network at each step, and after the last


def log_jacobian_bound(angle: float) -> float:
    """c_log: the largest norm of the inverse right Jacobian within `angle` of the identity."""
    return float(1 / np.sinc(angle / (2 * math.pi)))


def cost_constants(formation: Formation) -> Array:
    """L_ijᴶ, (N, N): how much agent i's cost can change with agent j's packet.

    The suprema are taken where certified packets can lie: within the range and attitude edges of a neighbour's plan,
    and within the largest budget of their own agent's.
    """
    terms, coupling, weights = formation.problem, formation.scenario.coupling, formation.weights._asdict()
    if coupling.max_distance is None or coupling.max_relative_angle is None:
        raise ScenarioError("the cost constants need max_distance and max_relative_angle", ("coupling",))

    def stage(term: str, distance: Array | float, angle: float) -> Array | float:
        turning = weights[f"{term}_attitude"] * angle * log_jacobian_bound(angle)
        return 2 * (weights[f"{term}_position"] * distance + turning)

    goals, budget = formation.goals[:, POSITION], terms.scheme.max_budget + terms.tolerance
    constants = np.eye(formation.size) * stage("shift", budget, budget / terms.coupling.attitude_length)
    for agent, neighbours in enumerate(terms.coupling.neighbours):
        furthest = coupling.max_distance + norm(goals[neighbours] - goals[agent])
        constants[agent, neighbours] = stage("relative", furthest, coupling.max_relative_angle)
    return terms.horizon * constants


def shift_constant(terminal: GoalTerminal, random: np.random.Generator) -> float:
    """c_S = max(1, L_F), with L_F estimated from below by close pairs of states in the terminal set.

    The metric sums four norms, so a map stretches most along one of the four parts, and each pair differs in only one.
    """
    states = sample_terminal_set(terminal, SAMPLES, random)
    parts = np.repeat(np.eye(4), 3, axis=1)[random.integers(4, size=SAMPLES)]
    nearby = displace(states, 1e-5 * unit(parts * random.standard_normal((SAMPLES, 12))))
    stretch = full_distance(terminal.extend(states)[0], terminal.extend(nearby)[0]) / full_distance(states, nearby)
    return max(1.0, float(stretch.max()))


def value_bounds(flight: StudyRun, dissipation: DissipationTerms) -> StabilityConstants:
    """The constants, with the largest χ and ζ of the run standing for their suprema."""
    formation, random, updates = flight.formation, np.random.default_rng(SEED), flight.displacements
    cost = cost_constants(formation).sum(axis=0)
    shift = np.array(
        [shift_constant(goal_terminal(formation.problem, agent), random) for agent in range(formation.size)]
    )
    constants = shift * cost
    errors = np.linalg.norm(error(flight.states, formation.goals), axis=(1, 2))
    decay = float(stage_state_weights(formation.weights).min())  # V ≥ Σ ℓ⁰, so this bounds V from below too
    comparison = LyapunovBounds(decay, decay, float((dissipation.value / errors[:-1] ** 2).max()))
    disturbance = float(constants @ updates.max(axis=0) + dissipation.zeta.max())
    return StabilityConstants(cost, shift, constants, updates[:-1] @ constants, disturbance, comparison, errors)
