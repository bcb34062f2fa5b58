"""What a user should know about a valid scenario before it flies."""

import numpy as np

from budget_dmpc_ros.certificate.budgets import Budgeter, has_margin
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.terminal import GoalTerminal
from budget_dmpc_ros.scenario.defaults import derived_tracking
from budget_dmpc_ros.scenario.formation import Formation


def unprotected_pairs(formation: Formation) -> list[tuple[str, str]]:
    """Pairs that the graph leaves out and that could meet.

    Under `terminal: rest` any two could, since detours and new goals lead anywhere. Under `terminal: goal` an agent is
    always within one horizon of its terminal set, which bounds where it can be.
    """
    reach, span = np.full(formation.size, np.inf), formation.horizon * formation.sample_time
    for agent, vehicle in enumerate(formation.vehicles):
        if (
            isinstance(terminal := vehicle.terminal, GoalTerminal)
            and len(formation.neighbours[agent]) < formation.size - 1
        ):
            spread = terminal.level * np.linalg.inv(terminal.matrix)
            offset, speed = (np.sqrt(np.linalg.eigvalsh(spread[k : k + 3, k : k + 3])[-1]) for k in (0, 3))
            thrust = norm(vehicle.plan_input[:3] + np.abs(terminal.feedforward[:3]))
            reach[agent] = (
                offset + speed * span + thrust * span * (span + formation.sample_time) / 2 + formation.tracking_bound
            )
    goals = formation.goals[:, POSITION]
    meet = norm(goals[:, None] - goals) < reach[:, None] + reach + formation.scenario.coupling.min_distance
    for agent, neighbours in enumerate(formation.neighbours):
        meet[agent, neighbours] = False
    return [(formation.names[first], formation.names[second]) for first, second in np.argwhere(np.triu(meet, 1))]


def advice(formation: Formation) -> list[str]:
    """Lines that `check` and every run print. Raises if the budget rule cannot be made."""
    Budgeter(formation)
    lines, bounds = [], (formation.tracking_bound, formation.attitude_tracking_bound)
    position, attitude, _ = derived_tracking(formation.scenario)
    if any(bounds) or position or attitude:
        share = formation.scenario.controller.input_reserve
        lines.append(
            f"tracking_bound is {bounds[0]:.3g} m and {bounds[1]:.3g} rad, with {share:.0%} of the input in reserve."
        )
    if bounds[0] < 0.999 * position or bounds[1] < 0.999 * attitude:
        lines.append(
            f"warning: the plant needs {position:.3g} m and {attitude:.3g} rad; steps beyond a bound are uncertified."
        )
    if pairs := unprotected_pairs(formation):
        listed = ", ".join(f"{first} and {second}" for first, second in pairs[:10]) + (
            ", ..." if len(pairs) > 10 else ""
        )
        lines.append(f"warning: coupling.graph leaves {len(pairs)} pair(s) unprotected that could meet: {listed}.")
    if not has_margin(formation):
        lines.append("warning: the trajectory_only rule has no margin, so no step will be certified.")
    return lines
