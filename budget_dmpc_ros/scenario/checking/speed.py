"""Tells the user what keeps plans that end at rest from the speed that the vehicles could fly."""

import math

from budget_dmpc_ros.scenario.derived.manoeuvre import agent_cruise_speed
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.schema import MAX_HORIZON

REACHED_SHARE = 0.9  # of `max_speed`, which counts as reaching it
SLOW_SHARE = 0.5  # of the cruise speed of a vehicle without a `max_speed`; a flight then takes 1.6 times the least time


def speed_lines(formation: Formation) -> list[str]:
    """Return a line for the first agent whose plans stay well below its `max_speed`, or else below its cruise speed."""
    if not formation.mode.cruises:
        return []
    agents_by_vehicle: dict[str, int] = {}
    for agent, settings in enumerate(formation.scenario.agents):
        agents_by_vehicle.setdefault(repr(settings.vehicle), agent)

    lines = [_speed_line(formation, agent) for agent in agents_by_vehicle.values()]
    warnings = [line for line in lines if line.startswith("warning")]
    return (warnings or [line for line in lines if line])[:1]


def _speed_line(formation: Formation, agent: int) -> str:
    """Return what limits an agent's speed and how to cure it, or an empty string if it is fast enough."""
    settings = formation.scenario.agents[agent]
    limits = formation.problem.limits[agent]
    sample_time = formation.sample_time
    thrust = limits.actuator.guaranteed_acceleration
    max_speed = settings.vehicle.max_speed
    cruise_speed = agent_cruise_speed(formation.scenario, settings)

    braking_speed = thrust * limits.horizon * sample_time
    budget_speed = formation.problem.scheme.max_budget / sample_time
    speed = min(braking_speed, budget_speed, limits.speed_limit)
    wanted_speed = max_speed or cruise_speed
    is_horizon_short = braking_speed < SLOW_SHARE * cruise_speed
    if speed >= REACHED_SHARE * wanted_speed or not (max_speed or is_horizon_short):
        return ""

    wanted = f"its max_speed of {max_speed:g}" if max_speed else f"the {cruise_speed:.3g} that its thrust would allow"
    fact = f"{settings.name} will fly at about {speed:.3g} m/s, below {wanted}"
    if speed == limits.speed_limit:
        return f"{fact}: the rest is a margin for the plant's tracking errors."

    cure = _cure(formation, min(wanted_speed, limits.speed_limit), thrust)
    if speed >= REACHED_SHARE * cruise_speed:
        return f"{fact}, since no leg in the file is long enough to reach that; for longer ones, {cure}."
    if speed == braking_speed:
        return f"warning: {fact}, since plans must stop within {limits.horizon * sample_time:.3g} s; {cure}."
    return f"warning: {fact}, since a plan advances by at most one budget a sample; {cure}."


def _cure(formation: Formation, speed: float, thrust: float) -> str:
    """Return the settings with which plans reach a `speed`, in m/s, under a `thrust` in m/s²."""
    sample_time = formation.sample_time
    braking_time = speed / thrust
    horizon = math.ceil(braking_time / sample_time)
    if horizon > MAX_HORIZON:
        return f"lengthen controller.sample_time to {_rounded_up(braking_time / MAX_HORIZON)} s or more"

    changes = []
    if horizon > formation.problem.horizon:
        changes.append(f"controller.horizon to {horizon}")
    if speed * sample_time > formation.problem.scheme.max_budget:
        changes.append(f"controller.budget.maximum to {_rounded_up(2 * speed * sample_time)}")
    return "raise " + " and ".join(changes)


def _rounded_up(value: float) -> str:
    """Return a positive value with two significant digits, rounded up."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit) * unit:g}"
