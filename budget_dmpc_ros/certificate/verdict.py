"""The verdict on the whole fleet: when a step, and a run, is certified.

A step is certified if
    1. its record is whole, and follows the record of the step before;
    2. every agent's own checks passed;
    3. the true paths keep the user's limits, and any passive safety and drift bound;
    4. every vehicle ends the step within its tracking bounds, and every pair within its execution margin.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.orbit.passive_safety import passive_safety_violations
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.true_constraints import Violation, closest_approach
from budget_dmpc_ros.geometry.state import pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Mask


class StepVerdict(NamedTuple):
    """The verdict on one step of the whole fleet, with the figures that its checks measured.

    Attributes:
        failures: Empty if the step is certified.
        certified_agents: Whether each agent passed its own checks and kept clear of everything, (N,). That can be so
            in a step that another agent is missing from.
        closest_distance: The least distance between any two agents, m.
        object_distances: For each object, the least distance of any agent from it, in metres.
        tracking_error: The largest distance of a vehicle from its plan at the end of the step, m.
        execution_slack: The least margin that is left on any constraint between two agents, once their true tracking
            errors are taken off. Where it is not negative, the true states keep those constraints.
    """

    failures: list[str]
    certified_agents: Mask
    closest_distance: float
    object_distances: Array
    tracking_error: float = 0.0
    execution_slack: float = math.inf


def is_certified(*, finished: bool, steps: int, certified_steps: int) -> bool:
    """Return whether a run is certified: it finished, it has a step, and every step is certified."""
    return finished and certified_steps == steps and steps > 0


def judge_step(problem: TightenedProblem, record: StepRecord, after: StepRecord, in_sequence: bool) -> StepVerdict:
    """Return the verdict on one step.

    Args:
        problem: The limits of the run.
        record: The step's record.
        after: The next record, whose states are those at the end of the step.
        in_sequence: False if the run's record skips steps here.
    """
    names = problem.coupling.names
    incomplete = record.incomplete_agents(len(names))
    failures, certified = _reported_failures(names, record, incomplete, in_sequence)

    ends = problem.chart.from_hill(after.states, after.step * problem.true_constraints.sample_time)
    planned = ends.copy()  # an agent whose plan is not on record has failed already
    for agent, plan in record.plans.items():
        planned[agent] = state_rows(plan.states)[1]

    violations = true_violations(problem, record, after)
    violations += _drift_violations(problem, sorted(record.plans), after.step, ends, planned)
    for violation in violations:
        qualifier = "" if violation.certain else "up to "
        failures.append(f"{names[violation.agent]}: {violation.text} by {qualifier}{violation.amount:.3g}")
        certified[violation.agent] = False
        if violation.partner is not None:
            certified[violation.partner] = False

    errors = pose_errors(ends, planned)
    certified &= problem.tracking.are_kept(*errors)
    has_known_path = np.isfinite(record.states + after.states).all(axis=1)
    for agent in np.flatnonzero(certified & ~has_known_path).tolist():
        failures.append(f"{names[agent]}: its path through the step is not known")
        certified[agent] = False

    closest_distance, to_objects = _closest_distances(problem, record, after)
    if incomplete:
        return StepVerdict(failures, certified, closest_distance, to_objects)

    distances, angles = errors
    slack, margin_failures = _check_execution_margin(problem, record, errors)
    failures += _tracking_failures(problem, distances, angles) + margin_failures
    tracking_error = float(np.fmax.reduce(distances, initial=0.0))
    return StepVerdict(failures, certified, closest_distance, to_objects, tracking_error, slack)


def true_violations(problem: TightenedProblem, record: StepRecord, after: StepRecord) -> list[Violation]:
    """Return the user's limits that the true paths are not shown to keep, from one record's states to the next's."""
    return problem.true_constraints.violations(record, after) + _passive_violations(problem, record, after)


def _reported_failures(
    names: Sequence[str], record: StepRecord, incomplete: list[int], in_sequence: bool
) -> tuple[list[str], Mask]:
    """Return the gaps in the record and the agents' own failures, and whether each agent is free of both, (N,)."""
    certified = np.full(len(names), in_sequence)
    certified[incomplete] = False
    failures = [f"{names[agent]}: its packets are missing from the record" for agent in incomplete]
    if not in_sequence:
        failures.append("the record skips steps here")

    for agent, status in record.statuses.items():
        if not status.certified:
            certified[agent] = False
            reasons = status.failures or ["uncertified"]
            failures += [f"{status.sender}: {reason}" for reason in reasons]
    return failures, certified


def _drift_violations(
    problem: TightenedProblem, agents: list[int], step: int, states: Array, planned: Array
) -> list[Violation]:
    """Return a violation for each of the `agents` whose true state at the start of a step breaks the drift bound."""
    if not problem.drift_bound:
        return []
    violations = []
    for agent in agents:
        excess = problem.drift_bound.excess(agent, step, states[agent], planned[agent])
        if excess > problem.tolerance:
            violations.append(Violation(agent, "drift_bound", excess))
    return violations


def _passive_violations(problem: TightenedProblem, record: StepRecord, after: StepRecord) -> list[Violation]:
    """Return a violation for each pair whose true states in a step are not passively safe."""
    if not problem.passive_safety:
        return []
    names = problem.coupling.names + problem.objects.names
    first = _all_states_in_chart(problem, record)
    last = _all_states_in_chart(problem, after)

    violations = []
    for agent, other, amount in passive_safety_violations(problem.passive_safety, problem.distances, first, last):
        partner = other if other < len(record.states) else None  # an object is no partner
        violations.append(Violation(agent, f"passive_safety to {names[other]}", amount, partner))
    return violations


def _all_states_in_chart(problem: TightenedProblem, record: StepRecord) -> Array:
    """Return the recorded states of the agents and then the objects, (N + m, 13), in the chart of the plans."""
    seconds = record.step * problem.true_constraints.sample_time
    return problem.chart.from_hill(np.vstack([record.states, record.objects]), seconds)


def _closest_distances(problem: TightenedProblem, record: StepRecord, after: StepRecord) -> tuple[float, Array]:
    """Return the least distance in a step between any two agents, and between each object and any agent."""
    paths = problem.true_constraints.paths(record.states, after.states)
    between_agents, _, _ = closest_approach(paths)
    if not problem.objects.names:
        return between_agents, np.empty(0)
    object_paths = problem.true_constraints.paths(record.objects, after.objects)
    distances = problem.objects.closest_distances(paths, object_paths)
    return between_agents, np.fmin.reduce(distances, axis=0)


def _tracking_failures(problem: TightenedProblem, distances: Array, angles: Array) -> list[str]:
    """Return a failure for each vehicle that is not known to have ended the step within its tracking bounds."""
    failures = []
    for agent in np.flatnonzero(~problem.tracking.are_kept(distances, angles)):
        name = problem.coupling.names[agent]
        if np.isfinite(distances[agent]):
            error = f"{distances[agent]:.3g} m and {angles[agent]:.3g} rad"
            failures.append(f"{name}: ended the step {error} from its plan, beyond the tracking bound")
        else:
            failures.append(f"{name}: where it ended the step is not known")
    return failures


def _check_execution_margin(
    problem: TightenedProblem, record: StepRecord, errors: tuple[Array, Array]
) -> tuple[float, list[str]]:
    """Return the least execution slack of the pairs that had each other's shifts, and a failure if it is negative."""
    names = problem.coupling.names
    agents = range(len(names))
    neighbours = [record.statuses[agent].neighbours for agent in agents]
    own = np.repeat(agents, [len(indices) for indices in neighbours])
    other = np.concatenate(neighbours).astype(np.intp)
    if not len(own) or problem.scheme.uncertifiable_reason:
        return math.inf, []

    budgets = np.array([record.budgets[agent].budget for agent in agents])
    updates = np.array([record.plans[agent].measured_update for agent in agents])
    spare = problem.scheme.guaranteed_reserve(budgets[other], updates[other])
    slack = problem.tracking.execution_slack(problem.coupling, (own, other), spare=spare, errors=errors).min(axis=0)

    worst = np.argmin(slack)
    least = float(slack[worst])
    if least < 0:
        failure = f"{names[own[worst]]}: execution error exceeds its margin to {names[other[worst]]} by {-least:.3g}"
        return least, [failure]
    return least, []
