"""What a user should know about a valid scenario before it flies."""

import math

import numpy as np

from budget_dmpc_ros.certificate.budgets import Budgeter, has_margin
from budget_dmpc_ros.geometry.state import POSITION, pose_errors
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.terminal import GoalTerminal
from budget_dmpc_ros.scenario.defaults import derived_tracking
from budget_dmpc_ros.scenario.formation import Formation

SLOW = 4.0  # times the fastest flight, beyond which a user is told why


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
            offset, speed = terminal.extents[:2]
            thrust = norm(vehicle.plan_input[:3] + np.abs(terminal.feedforward[:3]))
            reach[agent] = (
                offset + speed * span + thrust * span * (span + formation.sample_time) / 2 + formation.tracking_bound
            )
    goals = formation.goals[:, POSITION]
    meet = norm(goals[:, None] - goals) < reach[:, None] + reach + formation.scenario.coupling.min_distance
    for agent, neighbours in enumerate(formation.neighbours):
        meet[agent, neighbours] = False
    return [(formation.names[first], formation.names[second]) for first, second in np.argwhere(np.triu(meet, 1))]


def _slowness(formation: Formation) -> float:
    """The time to the goals at the speeds that can be braked within the horizon, over that of the fastest flight."""
    thrust = np.array([vehicle.plan_input[0] for vehicle in formation.vehicles])
    turning = np.array([vehicle.plan_input[5] / max(vehicle.dynamics.inertia) for vehicle in formation.vehicles])
    distance, angle = pose_errors(formation.starts, formation.goals)
    return math.sqrt(max(*distance / thrust, *angle / turning)) / (2 * formation.horizon * formation.sample_time)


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
    if formation.rests and formation.scenario.controller.budget.rule in ("adaptive", "windowed"):
        lines.append("warning: this budget rule only shrinks, so a long manoeuvre will crawl; `regrowing` does not.")
    if formation.rests and (slowness := _slowness(formation)) > SLOW:
        lines.append(
            f"warning: plans must stop within {formation.horizon * formation.sample_time:.3g} s, so this will take "
            f"about {slowness:.0f} times as long as the vehicles need; lengthen controller.sample_time."
        )
    if not has_margin(formation):
        lines.append("warning: the trajectory_only rule has no margin, so no step will be certified.")
    return lines
