"""The sampled test of the terminal assumption, on the exact nonlinear map with the projected law.

The assumption is that, in the product of the agents' terminal sets, the terminal law keeps each agent in its set,
lowers its terminal cost by at least the stage cost, and keeps every constraint. Samples can refute that, but cannot
prove it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ACCELERATION, displace, error, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Mask, unit
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.model.terminals.goal import GoalTerminal

SEED = 20260801
SAMPLES = 20_000
ERROR_SIZE = 12  # the coordinates of a state's error: position, velocity, attitude and rate

# A large fleet gets fewer joint samples, and each agent is tested against only its most critical neighbours.
MAX_STATES = 120_000
MAX_PAIRS = 600_000

_FAILURE_MEANINGS = {
    "invariance": "the terminal law leaves the terminal set",
    "decrease": "the terminal cost falls by less than the stage cost",
}


@dataclass
class SampledCondition:
    """The result of testing one condition of the terminal assumption, residual ≤ 0, on random samples.

    Attributes:
        failed: Whether each joint sample breaks the condition.
        residual: The largest residual.
        where: The name of the agent, or the names of the pair, with that residual.
    """

    failed: Mask
    residual: float = -math.inf
    where: str = ""


@dataclass
class TerminalVerification:
    """The result of the sampled test of the terminal assumption, for a whole fleet.

    Attributes:
        samples: The number of joint samples, each with one state for every agent.
        saturated: The number of agent samples in which the law's acceleration is clipped.
        every_pair: Whether every pair of neighbours was tested.
        assumption: The terminal assumption's own conditions, by name.
        stricter: The conditions that the paper's test adds. These are the decrease by ℓᴰ in place of ℓ⁰, and a layer of
            the least budget on each edge, before and after a step.
    """

    samples: int
    saturated: int = 0
    every_pair: bool = True
    assumption: dict[str, SampledCondition] = field(default_factory=dict)
    stricter: dict[str, SampledCondition] = field(default_factory=dict)

    @property
    def violations(self) -> int:
        """The number of joint samples that break any condition of either kind."""
        conditions = [*self.assumption.values(), *self.stricter.values()]
        return int(np.any([condition.failed for condition in conditions], axis=0).sum())


def goal_terminal(problem: TightenedProblem, agent: int) -> GoalTerminal:
    """Return an agent's terminal ellipsoid and law, or raise a ScenarioError if it has another terminal set."""
    terminal = problem.limits[agent].terminal
    if not isinstance(terminal, GoalTerminal):
        raise ScenarioError("the paper's analysis needs controller.terminal: goal", ("controller", "terminal"))
    return terminal


def stage_state_weights(weights: CostWeights) -> Array:
    """Return the diagonal of Q, the weights of ℓ⁰ on the 12 error coordinates."""
    return np.repeat([weights.position, weights.velocity, weights.attitude, weights.rate], 3)


def quadratic_cost(terminal: GoalTerminal, weights: Array, states: Array, inputs: Array) -> Array:
    """Return a stage cost: ℓ⁰ if the weights are `stage_state_weights`, and ℓᴰ if they are the terminal's own."""
    effort = np.square(inputs - terminal.feedforward) @ terminal.input_weights
    return np.square(error(states, terminal.goal)) @ weights + effort


def sample_terminal_set(terminal: GoalTerminal, count: int, random: np.random.Generator) -> Array:
    """Return states whose errors are uniform in the terminal ellipsoid, (count, 13)."""
    directions = unit(random.standard_normal((count, ERROR_SIZE)))
    in_unit_ball = directions * random.random((count, 1)) ** (1 / ERROR_SIZE)
    axes = np.linalg.inv(np.linalg.cholesky(terminal.matrix))
    return displace(terminal.goal, math.sqrt(terminal.level) * in_unit_ball @ axes)


def verify_terminal(
    problem: TightenedProblem, weights: CostWeights, floor: float, *, samples: int = SAMPLES, seed: int = SEED
) -> TerminalVerification:
    """Test joint samples of the product of the terminal sets. The work is bounded, whatever the fleet's size.

    Args:
        problem: Holds the terminal sets and the constraints.
        weights: Those of the stage cost.
        floor: The least budget, in metres.
        samples: The number of joint samples, unless the fleet is large.
        seed: That of the samples.
    """
    fleet_size = len(problem.limits)
    state_weights = stage_state_weights(weights)
    random = np.random.default_rng(seed)
    result = TerminalVerification(min(samples, MAX_STATES // fleet_size))
    with np.errstate(all="ignore"):
        transitions = [_test_agent(problem, agent, result, state_weights, random) for agent in range(fleet_size)]
        _test_edges(problem, np.array(transitions), result, floor)
    return result


def describe_terminal_assumption(problem: TightenedProblem, weights: CostWeights, floor: float) -> list[str]:
    """Return the lines that `check` prints on the terminal assumption. Only the paper's ellipsoid rests on one."""
    if not isinstance(problem.limits[0].terminal, GoalTerminal):
        return []
    try:
        result = verify_terminal(problem, weights, floor)
    except (ValueError, np.linalg.LinAlgError):  # the second is no ValueError in NumPy 1.21
        return ["warning: the terminal assumption fails: controller.weights give no positive definite terminal cost."]

    scope = f"{result.samples} joint samples of the terminal sets"
    if not result.every_pair:
        scope += " (edges: each agent's most critical only)"

    broken = {name: condition for name, condition in result.assumption.items() if condition.failed.any()}
    if broken:
        return _describe_failures(broken, scope)

    invariance = result.assumption["invariance"].residual
    decrease = result.assumption["decrease"].residual
    return [
        f"The terminal assumption holds in all {scope}, which is evidence and no proof.",
        f"The largest residuals are {invariance:.3g} for invariance and {decrease:.3g} for the decrease.",
    ]


def _describe_failures(broken: dict[str, SampledCondition], scope: str) -> list[str]:
    lines = [f"warning: the terminal assumption fails. Of {scope}:"]
    for name, condition in broken.items():
        count = int(condition.failed.sum())
        meaning = _FAILURE_MEANINGS.get(name, f"the {name} constraint is broken")
        lines.append(f"  in {count}, {meaning}; worst for {condition.where}, by {condition.residual:.3g}.")

    lost_property = "Convergence" if broken.keys() == {"decrease"} else "Recursive feasibility"
    return [
        *lines,
        f"{lost_property} is then not guaranteed; every step is still checked in flight.",
        "Try a lower level or a higher scale in controller.terminal_set, more room at the goals, or `terminal: rest`.",
    ]


def _add_residuals(conditions: dict[str, SampledCondition], name: str, residuals: Array, where: str) -> None:
    """Add one agent's or one pair's residuals, one for each joint sample, to a condition. A NaN fails."""
    residuals = np.where(np.isnan(residuals), np.inf, residuals)
    condition = conditions.setdefault(name, SampledCondition(np.zeros(len(residuals), dtype=bool)))
    condition.failed = np.logical_or(condition.failed, residuals > 0)
    if residuals.max() > condition.residual:
        condition.residual = float(residuals.max())
        condition.where = where


def _test_agent(
    problem: TightenedProblem,
    agent: int,
    result: TerminalVerification,
    state_weights: Array,
    random: np.random.Generator,
) -> Array:
    """Test one agent's own conditions. Return each sample with its successor, (samples, 2, 13)."""
    terminal = goal_terminal(problem, agent)
    name = problem.coupling.names[agent]
    states = sample_terminal_set(terminal, result.samples, random)
    successors, inputs = terminal.extend(states)

    is_clipped = np.abs(inputs) >= terminal.input_limits
    result.saturated += int(is_clipped[:, ACCELERATION].any(axis=1).sum())
    _add_residuals(result.assumption, "invariance", terminal.excess(successors), name)

    cost_change = terminal.value(successors) - terminal.value(states)
    for conditions, weights in ((result.assumption, state_weights), (result.stricter, terminal.state_weights)):
        _add_residuals(conditions, "decrease", cost_change + quadratic_cost(terminal, weights, states, inputs), name)

    # The hard checks skip stage 0, and the set itself must lie within the limits. So the sample is given twice.
    trajectories = np.stack([states, states, successors], axis=1)
    for check, residuals in problem.limits[agent].excess(trajectories, inputs[:, None]).items():
        if check != "terminal":
            _add_residuals(result.assumption, check, residuals, name)
    return np.stack([states, successors], axis=1)


def _test_edges(problem: TightenedProblem, transitions: Array, result: TerminalVerification, floor: float) -> None:
    """Test the edges between agents, given each agent's samples and their successors, (N, samples, 2, 13)."""
    coupling = problem.coupling
    fleet_size = len(transitions)
    goals = np.array([goal_terminal(problem, agent).goal for agent in range(fleet_size)])
    distances, angles = pose_errors(transitions, goals[:, None, None])
    max_neighbours = max(2, MAX_PAIRS // (fleet_size * result.samples))

    for edge, lipschitz in zip(coupling.edges, coupling.lipschitz, strict=True):
        # The most that each agent's samples can raise the edge's value above that at its goal.
        max_rises = edge.per_metre * distances.max(axis=(1, 2)) + edge.per_radian * angles.max(axis=(1, 2))
        for agent, all_neighbours in enumerate(coupling.neighbours):
            neighbours = all_neighbours[all_neighbours > agent]  # both agents of a pair compute the same value
            if len(neighbours) > max_neighbours:
                at_goals = edge.value_at(goals[agent][None, None], goals[neighbours][:, None], agent, neighbours)[:, 0]
                most_critical_first = np.argsort(-at_goals - max_rises[neighbours])
                neighbours = neighbours[most_critical_first[:max_neighbours]]
                result.every_pair = False
            if not len(neighbours):
                continue

            own = transitions[agent]
            others = transitions[neighbours]
            before = edge.value_at(own[None, :, 0], others[:, :, 0], agent, neighbours)
            after = edge.value_along(own[:, None], others.swapaxes(0, 1), agent, neighbours)[..., 0].T
            for row, neighbour in enumerate(neighbours):
                pair = f"{coupling.names[agent]} and {coupling.names[neighbour]}"
                _add_residuals(result.assumption, edge.name, after[row] + edge.margin, pair)
                with_layer = np.maximum(before[row], after[row]) + edge.margin + lipschitz * floor
                _add_residuals(result.stricter, edge.name, with_layer, pair)
