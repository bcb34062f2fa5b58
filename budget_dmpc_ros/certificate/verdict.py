"""When a step, and a run, is certified."""

import math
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
    """A step is certified if it has no `failures`. The figures are those that the checks measured on the way.

    The `sound` agents passed every check of their own, and kept clear of everything, though another may be missing.
    """

    failures: list[str]
    certified_agents: Mask
    closest_distance: float
    object_distances: Array  # the closest approach to each
    tracking_error: float = 0.0
    execution_slack: float = math.inf


def judge_step(terms: TightenedProblem, frame: StepRecord, after: StepRecord, in_sequence: bool) -> StepVerdict:
    """A step is certified if its record is whole, every agent certified it, and the states `after` bear that out."""
    names, reality = terms.coupling.names, terms.true_constraints
    missing, sound = frame.incomplete_agents(len(names)), np.full(len(names), in_sequence)
    failures = [f"{names[agent]}: its packets are missing from the record" for agent in missing]
    if not in_sequence:
        failures.append("the record skips steps here")
    for agent, status in frame.statuses.items():
        if not status.certified:
            sound[agent] = False
            failures += [f"{status.sender}: {failure}" for failure in status.failures or ["uncertified"]]
    seconds = after.step * reality.sample_time
    ends = terms.chart.from_hill(after.states, seconds)
    violations = true_violations(terms, frame, after)
    planned = [state_rows(frame.plans[a].states)[1] if a in frame.plans else ends[a] for a in range(len(names))]
    if drifting := terms.drift_bound:
        excess = {
            agent: drifting.excess(agent, after.step, ends[agent], planned[agent]) for agent in sorted(frame.plans)
        }
        violations += [Violation(agent, "drift_bound", by) for agent, by in excess.items() if by > terms.tolerance]
    for violation in violations:
        bound = "" if violation.certain else "up to "
        failures.append(f"{names[violation.agent]}: {violation.text} by {bound}{violation.amount:.3g}")
        sound[violation.agent] = False
        if violation.partner is not None:
            sound[violation.partner] = False
    closest, nearest = _closest_approaches(terms, frame, after)
    errors = pose_errors(ends, np.array(planned))
    sound &= terms.tracking.are_kept(*errors)
    sound[missing] = False
    for agent in np.flatnonzero(sound & ~np.isfinite(frame.states + after.states).all(axis=1)).tolist():
        failures.append(f"{names[agent]}: its path through the step is not known")
        sound[agent] = False
    if missing:
        return StepVerdict(failures, sound, closest, nearest)
    slack, short = _execution_margin(terms, frame, errors)
    tracking_error = float(np.fmax.reduce(errors[0], initial=0.0))
    return StepVerdict(failures + _off_plan(terms, *errors) + short, sound, closest, nearest, tracking_error, slack)


def true_violations(terms: TightenedProblem, frame: StepRecord, after: StepRecord) -> list[Violation]:
    """The user's limits that the true states are not shown to keep, from the start of `frame` to that of `after`."""
    return terms.true_constraints.violations(frame, after) + _passive_violations(terms, frame, after)


def _closest_approaches(terms: TightenedProblem, frame: StepRecord, after: StepRecord) -> tuple[float, Array]:
    """The least distance in a step between any two agents, and between each object and any agent."""
    paths = terms.true_constraints.paths(frame.states, after.states)
    nearest = np.empty(0)
    if terms.objects.names:
        distances = terms.objects.closest_distances(paths, terms.true_constraints.paths(frame.objects, after.objects))
        nearest = np.fmin.reduce(distances, axis=0)
    return closest_approach(paths)[0], nearest


def _passive_violations(terms: TightenedProblem, frame: StepRecord, after: StepRecord) -> list[Violation]:
    if not terms.passive_safety:
        return []
    names = terms.coupling.names + terms.objects.names
    first, last = (
        terms.chart.from_hill(np.vstack([end.states, end.objects]), end.step * terms.true_constraints.sample_time)
        for end in (frame, after)
    )
    return [
        Violation(agent, f"passive_safety to {names[other]}", amount, other if other < len(frame.states) else None)
        for agent, other, amount in passive_safety_violations(terms.passive_safety, terms.distances, first, last)
    ]


def is_certified(*, finished: bool, steps: int, certified_steps: int) -> bool:
    """A run is certified if it finished and every step was."""
    return finished and certified_steps == steps and steps > 0


def _off_plan(terms: TightenedProblem, distance: Array, angle: Array) -> list[str]:
    failures = []
    for agent in np.flatnonzero(~terms.tracking.are_kept(distance, angle)):
        name, by = terms.coupling.names[agent], f"{distance[agent]:.3g} m and {angle[agent]:.3g} rad"
        if np.isfinite(distance[agent]):
            failures.append(f"{name}: ended the step {by} from its plan, beyond the tracking bound")
        else:
            failures.append(f"{name}: where it ended the step is not known")
    return failures


def _execution_margin(
    terms: TightenedProblem, frame: StepRecord, errors: tuple[Array, Array]
) -> tuple[float, list[str]]:
    """The least slack over the pairs that held each other's shifts, and a failure if it is negative."""
    names, agents = terms.coupling.names, range(len(terms.coupling.names))
    neighbours = [frame.statuses[agent].neighbours for agent in agents]
    own, other = np.repeat(agents, list(map(len, neighbours))), np.concatenate(neighbours).astype(np.intp)
    if not len(own) or terms.scheme.uncertifiable_reason:
        return math.inf, []
    budgets, updates = np.array([(frame.budgets[a].budget, frame.plans[a].measured_update) for a in agents]).T
    spare = terms.scheme.guaranteed_reserve(budgets[other], updates[other])
    slack = terms.tracking.execution_slack(terms.coupling, (own, other), spare=spare, errors=errors).min(axis=0)
    worst = np.argmin(slack)
    least = float(slack[worst])
    if least < 0:
        first, second = names[own[worst]], names[other[worst]]
        return least, [f"{first}: execution error exceeds its margin to {second} by {-least:.3g}"]
    return least, []
