"""The sampled test of the terminal assumption, on the exact nonlinear map with the projected law.

Samples can refute the assumption, but cannot prove it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ACCELERATION, displace, error, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, unit
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.model.terminals.goal import GoalTerminal

SEED, SAMPLES = 20260801, 20_000
# A large fleet gets fewer joint samples, and each agent is tested against only its most critical neighbours.
MAX_STATES, MAX_PAIRS = 120_000, 600_000


@dataclass
class SampledCondition:
    """One condition, residual ≤ 0. `failed` marks the joint samples that break it, and `where` names the worst."""

    failed: Array
    residual: float = -math.inf
    where: str = ""


@dataclass
class TerminalVerification:
    """`assumption` has the terminal assumption's own conditions, and `stricter` those that the paper's test adds.

    These are the decrease by ℓᴰ in place of ℓ⁰, and a layer of the least budget on each edge, before and after a step.
    """

    samples: int
    saturated: int = 0  # agent samples in which the law's acceleration is clipped
    every_pair: bool = True
    assumption: dict[str, SampledCondition] = field(default_factory=dict)
    stricter: dict[str, SampledCondition] = field(default_factory=dict)

    @property
    def violations(self) -> int:
        """Joint samples that break any condition of either kind."""
        return int(np.any([f.failed for f in (*self.assumption.values(), *self.stricter.values())], axis=0).sum())


def goal_terminal(terms: TightenedProblem, agent: int) -> GoalTerminal:
    """An agent's ellipsoid and law."""
    terminal = terms.limits[agent].terminal
    if not isinstance(terminal, GoalTerminal):
        raise ScenarioError("the paper's analysis needs controller.terminal: goal", ("controller", "terminal"))
    return terminal


def stage_state_weights(weights: CostWeights) -> Array:
    """The diagonal of Q, the weights of ℓ⁰ on the 12 error coordinates."""
    return np.repeat([weights.position, weights.velocity, weights.attitude, weights.rate], 3)


def quadratic_cost(terminal: GoalTerminal, weights: Array, states: Array, inputs: Array) -> Array:
    """ℓ⁰ for `own_weights`, ℓᴰ for the terminal's `state_weights`."""
    effort = np.square(inputs - terminal.feedforward) @ terminal.input_weights
    return np.square(error(states, terminal.goal)) @ weights + effort


def sample_terminal_set(terminal: GoalTerminal, count: int, random: np.random.Generator) -> Array:
    """States whose errors are uniform in the terminal ellipsoid."""
    ball = unit(random.standard_normal((count, 12))) * random.random((count, 1)) ** (1 / 12)
    axes = np.linalg.inv(np.linalg.cholesky(terminal.matrix))
    return displace(terminal.goal, math.sqrt(terminal.level) * ball @ axes)


def verify_terminal(
    terms: TightenedProblem, weights: CostWeights, floor: float, *, samples: int = SAMPLES, seed: int = SEED
) -> TerminalVerification:
    """Test joint samples of the product of the terminal sets. The work is bounded, whatever the fleet's size.

    `floor` is the least budget.
    """
    size, own = len(terms.limits), stage_state_weights(weights)
    result, random = TerminalVerification(min(samples, MAX_STATES // size)), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        steps = np.array([_test_agent(terms, agent, result, own=own, random=random) for agent in range(size)])
        _test_edges(terms, steps, result, floor)
    return result


def _note(findings: dict[str, SampledCondition], name: str, residuals: Array, where: str) -> None:
    residuals = np.where(np.isnan(residuals), np.inf, residuals)
    finding = findings.setdefault(name, SampledCondition(np.zeros(len(residuals), dtype=bool)))
    finding.failed = np.logical_or(finding.failed, residuals > 0)
    if residuals.max() > finding.residual:
        finding.residual, finding.where = float(residuals.max()), where


def _test_agent(
    terms: TightenedProblem, agent: int, result: TerminalVerification, *, own: Array, random: np.random.Generator
) -> Array:
    """Test the local conditions. Returns each sample with its successor, (samples, 2, 13)."""
    terminal, name = goal_terminal(terms, agent), terms.coupling.names[agent]
    states = sample_terminal_set(terminal, result.samples, random)
    after, inputs = terminal.extend(states)
    result.saturated += int((np.abs(inputs) >= terminal.input_limits)[:, ACCELERATION].any(axis=1).sum())
    change = terminal.value(after) - terminal.value(states)
    _note(result.assumption, "invariance", terminal.excess(after), name)
    for findings, weights in ((result.assumption, own), (result.stricter, terminal.state_weights)):
        _note(findings, "decrease", change + quadratic_cost(terminal, weights, states, inputs), name)
    # The hard checks skip stage 0, and the set itself must lie within the limits: so the sample stands there twice.
    excess = terms.limits[agent].excess(np.stack([states, states, after], axis=1), inputs[:, None])
    for check, residuals in excess.items():
        if check != "terminal":
            _note(result.assumption, check, residuals, name)
    return np.stack([states, after], axis=1)


def _test_edges(terms: TightenedProblem, steps: Array, result: TerminalVerification, floor: float) -> None:
    coupling, goals = terms.coupling, np.array([goal_terminal(terms, agent).goal for agent in range(len(steps))])
    distance, angle = (part.max(axis=(1, 2)) for part in pose_errors(steps, goals[:, None, None]))
    most = max(2, MAX_PAIRS // (len(steps) * result.samples))
    for edge, lipschitz in zip(coupling.edges, coupling.lipschitz, strict=True):
        reach = edge.per_metre * distance + edge.per_radian * angle
        for agent, neighbours in enumerate(coupling.neighbours):
            neighbours = neighbours[neighbours > agent]  # both agents of a pair compute the same value
            if len(neighbours) > most:
                at_goals = edge.value_at(goals[agent][None, None], goals[neighbours][:, None], agent, neighbours)[:, 0]
                neighbours, result.every_pair = neighbours[np.argsort(-at_goals - reach[neighbours])[:most]], False
            if not len(neighbours):
                continue
            before = edge.value_at(steps[agent, None, :, 0], steps[neighbours, :, 0], agent, neighbours)
            after = edge.value_along(steps[agent][:, None], steps[neighbours].swapaxes(0, 1), agent, neighbours)[
                ..., 0
            ].T
            for row, neighbour in enumerate(neighbours):
                pair = f"{coupling.names[agent]} and {coupling.names[neighbour]}"
                _note(result.assumption, edge.name, after[row] + edge.margin, pair)
                layered = np.maximum(before[row], after[row]) + edge.margin + lipschitz * floor
                _note(result.stricter, edge.name, layered, pair)


def describe_terminal_assumption(terms: TightenedProblem, weights: CostWeights, floor: float) -> list[str]:
    """What `check` says of the terminal assumption. Only the paper's ellipsoid rests on one."""
    if not isinstance(terms.limits[0].terminal, GoalTerminal):
        return []
    try:
        result = verify_terminal(terms, weights, floor)
    except (ValueError, np.linalg.LinAlgError):  # the second is no ValueError in NumPy 1.21
        return ["warning: the terminal assumption fails: controller.weights give no positive definite terminal cost."]
    scope = f"{result.samples} joint samples of the terminal sets"
    if not result.every_pair:
        scope += " (edges: each agent's most critical only)"
    broken = {name: finding for name, finding in result.assumption.items() if finding.failed.any()}
    if not broken:
        invariance, decrease = (result.assumption[name].residual for name in ("invariance", "decrease"))
        return [
            f"The terminal assumption holds in all {scope}, which is evidence and no proof.",
            f"The largest residuals are {invariance:.3g} for invariance and {decrease:.3g} for the decrease.",
        ]
    meanings = {
        "invariance": "the terminal law leaves the terminal set",
        "decrease": "the terminal cost falls by less than the stage cost",
    }
    lines = [f"warning: the terminal assumption fails. Of {scope}:"]
    for name, finding in broken.items():
        lines.append(
            f"  in {int(finding.failed.sum())}, {meanings.get(name, f'the {name} constraint is broken')}; "
            f"worst for {finding.where}, by {finding.residual:.3g}."
        )
    lost = "Convergence" if broken.keys() == {"decrease"} else "Recursive feasibility"
    return [
        *lines,
        f"{lost} is then not guaranteed; every step is still checked in flight.",
        "Try a lower level or a higher scale in controller.terminal_set, more room at the goals, or `terminal: rest`.",
    ]
