"""Notes and warnings about a valid scenario, which the user should read before it flies."""

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason
from budget_dmpc_ros.scenario.checking.references import reference_lines
from budget_dmpc_ros.scenario.checking.speed import speed_lines
from budget_dmpc_ros.scenario.checking.starts import tight_start_warnings
from budget_dmpc_ros.scenario.derived.motion import cruise_speed
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.problem.headroom import rate_warning

MAX_LISTED_PAIRS = 10
SUFFICIENT_SHARE = 0.999  # of the tracking bound that a plant needs; a bound that was rounded down draws no warning


def scenario_warnings(formation: Formation) -> list[str]:
    """Return the lines that `check` and every run print. A warning begins with "warning: "; the rest are notes."""
    scenario = formation.scenario
    problem = formation.problem
    rate_limits = [limits.rate_limit for limits in problem.limits]

    lines = _tracking_bound_lines(formation)
    lines += tight_start_warnings(formation)
    lines += _unprotected_pair_warnings(formation)
    lines += _goal_change_warnings(formation)
    lines += reference_lines(formation)
    lines += _long_sample_warnings(formation)
    lines += speed_lines(formation)
    lines += rate_warning(scenario, formation.vehicles, rate_limits)
    lines += formation.mode.warnings(scenario, formation.vehicles)
    if problem.scheme.uncertifiable_reason:
        rule = scenario.controller.budget.rule
        lines.append(f"warning: the {rule} rule has no margin, so no step will be certified.")
    return lines


def unprotected_pairs(problem: TightenedProblem, goals: Array) -> list[tuple[str, str]]:
    """Return the names of each pair that the graph leaves out, and that could meet.

    Any two agents could meet, unless their terminal sets keep them near their `goals`, (N, 13).
    """
    coupling = problem.coupling
    reach = np.full(len(goals), np.inf)  # m, the furthest that each vehicle can be from its goal
    for agent, limits in enumerate(problem.limits):
        if len(coupling.neighbours[agent]) < len(goals) - 1:
            reach[agent] = limits.terminal.max_goal_distance(problem.horizon) + problem.tracking.position

    positions = goals[:, POSITION]
    pairs = []
    for agent, neighbours in enumerate(coupling.neighbours):
        could_meet = norm(positions - positions[agent]) < reach + reach[agent] + coupling.separation.largest_limit
        could_meet[neighbours] = False
        could_meet[: agent + 1] = False  # each pair is listed once
        pairs += [(coupling.names[agent], coupling.names[other]) for other in np.flatnonzero(could_meet)]
    return pairs


def _tracking_bound_lines(formation: Formation) -> list[str]:
    """State the tracking bounds, and warn if they are smaller than the plant needs."""
    position = formation.problem.tracking.position
    attitude = formation.problem.tracking.attitude
    needed_position, needed_attitude = formation.mode.required_tracking_bounds(formation.scenario)

    lines = []
    if position or attitude or needed_position or needed_attitude:
        reserve = formation.scenario.controller.input_reserve
        lines.append(
            f"tracking_bound is {position:.3g} m and {attitude:.3g} rad, with {reserve:.0%} of the input in reserve."
        )
    if position < SUFFICIENT_SHARE * needed_position or attitude < SUFFICIENT_SHARE * needed_attitude:
        lines.append(
            f"warning: the plant needs {needed_position:.3g} m and {needed_attitude:.3g} rad as its tracking bounds. "
            "A step in which a vehicle exceeds a bound is uncertified; raise the bounds, or omit them."
        )
    return lines


def _unprotected_pair_warnings(formation: Formation) -> list[str]:
    """Warn of pairs that could collide, since the graph has no edge between them."""
    pairs = unprotected_pairs(formation.problem, formation.goals)
    if not pairs:
        return []
    listed = ", ".join(f"{first} and {second}" for first, second in pairs[:MAX_LISTED_PAIRS])
    if len(pairs) > MAX_LISTED_PAIRS:
        listed += ", ..."
    return [f"warning: coupling.graph leaves {len(pairs)} pair(s) unprotected that could meet: {listed}."]


def _goal_change_warnings(formation: Formation) -> list[str]:
    """Warn of each scheduled goal that breaks its agent's own limits, and so will be refused in flight."""
    lines = []
    for step, goals in formation.goal_schedule.changes.items():
        for agent, goal in goals.items():
            reason = own_refusal_reason(formation.problem.limits[agent], goal.initial_state)
            if reason and not goal.is_tracked:
                time = step * formation.sample_time
                lines.append(f"warning: {formation.names[agent]}'s goal at {time:g} s will be refused: {reason}.")
    return lines


def _long_sample_warnings(formation: Formation) -> list[str]:
    """Warn if two agents could pass through each other between two samples, where plans are not checked."""
    scenario = formation.scenario
    thrust = max(vehicle.plan_actuator.guaranteed_acceleration for vehicle in formation.vehicles)
    closing_distance = 2 * cruise_speed(scenario, thrust) * formation.sample_time
    if scenario.coupling.between_samples or closing_distance < scenario.coupling.min_distance:
        return []
    return [
        f"warning: two agents can close by {closing_distance:.3g} m in one sample, and plans keep min_distance only at "
        "its ends; shorten controller.sample_time, or set coupling.between_samples."
    ]
