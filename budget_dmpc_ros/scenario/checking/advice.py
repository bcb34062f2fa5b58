"""What a user should know about a valid scenario before it flies."""

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason
from budget_dmpc_ros.scenario.checking.starts import tight_start_warnings
from budget_dmpc_ros.scenario.derived.motion import cruise_speed
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.problem.headroom import rate_warning

MOST_LISTED = 10


def unprotected_pairs(terms: TightenedProblem, goals: Array) -> list[tuple[str, str]]:
    """Pairs that the graph leaves out and that could meet. Any two could, unless their terminal sets confine them."""
    coupling, reach = terms.coupling, np.full(len(goals), np.inf)
    for agent, limits in enumerate(terms.limits):
        if len(coupling.neighbours[agent]) < len(goals) - 1:
            reach[agent] = limits.terminal.max_goal_distance(terms.horizon) + terms.tracking.position
    places, pairs = goals[:, POSITION], []
    for agent, neighbours in enumerate(coupling.neighbours):
        meet = norm(places - places[agent]) < reach + reach[agent] + coupling.separation.largest_limit
        meet[neighbours] = meet[: agent + 1] = False
        pairs += [(coupling.names[agent], coupling.names[other]) for other in np.flatnonzero(meet)]
    return pairs


def scenario_warnings(formation: Formation) -> list[str]:
    """Lines that `check` and every run print."""
    scenario, terms = formation.scenario, formation.problem
    lines, bounds = [], (terms.tracking.position, terms.tracking.attitude)
    position, attitude = formation.mode.required_tracking_bounds(scenario)
    if any(bounds) or position or attitude:
        share = scenario.controller.input_reserve
        lines.append(
            f"tracking_bound is {bounds[0]:.3g} m and {bounds[1]:.3g} rad, with {share:.0%} of the input in reserve."
        )
    if bounds[0] < 0.999 * position or bounds[1] < 0.999 * attitude:
        lines.append(
            f"warning: the plant needs {position:.3g} m and {attitude:.3g} rad; steps beyond a bound are uncertified."
        )
    lines += tight_start_warnings(formation)
    if pairs := unprotected_pairs(terms, formation.goals):
        listed = ", ".join(f"{first} and {second}" for first, second in pairs[:MOST_LISTED])
        if len(pairs) > MOST_LISTED:
            listed += ", ..."
        lines.append(f"warning: coupling.graph leaves {len(pairs)} pair(s) unprotected that could meet: {listed}.")
    for step, goals in formation.goal_schedule.changes.items():
        for agent, goal in goals.items():
            if reason := own_refusal_reason(terms.limits[agent], goal.initial_state):
                when = step * formation.sample_time
                lines.append(f"warning: {formation.names[agent]}'s goal at {when:g} s will be refused: {reason}.")
    lines += _long_samples(formation)
    lines += rate_warning(scenario, formation.vehicles, [limits.rate_limit for limits in terms.limits])
    lines += formation.mode.warnings(scenario, formation.vehicles)
    if terms.scheme.uncertifiable_reason:
        rule = scenario.controller.budget.rule
        lines.append(f"warning: the {rule} rule has no margin, so no step will be certified.")
    return lines


def _long_samples(formation: Formation) -> list[str]:
    scenario, thrust = (
        formation.scenario,
        max(vehicle.plan_actuator.guaranteed_acceleration for vehicle in formation.vehicles),
    )
    closing = 2 * cruise_speed(scenario, thrust) * formation.sample_time
    if scenario.coupling.between_samples or closing < scenario.coupling.min_distance:
        return []
    return [
        f"warning: two agents can close by {closing:.3g} m in one sample, and plans keep min_distance only at its "
        "ends; shorten controller.sample_time, or set coupling.between_samples."
    ]
