"""The constraints that a scenario puts on single agents, as the user states them and with no margin."""

import dataclasses
from collections.abc import Iterator

from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint
from budget_dmpc_ros.model.constraints.single_agent.box import InsideBox
from budget_dmpc_ros.model.constraints.single_agent.keep_outs import InsideCorridor, OutsideKeepOuts
from budget_dmpc_ros.model.constraints.single_agent.speed import RateLimit, SpeedLimit
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.scenario.problem.shapes import make_corridor
from budget_dmpc_ros.scenario.schema import AgentSection, Scenario


def make_constraints(scenario: Scenario, world: FreeSpace) -> list[tuple[AgentConstraint, ...]]:
    """Return the constraints of each agent, in a `world` that has the scenario's box and keep-outs."""
    keep_outs = OutsideKeepOuts(dataclasses.replace(world, box=None))
    return [tuple(_constraints_of(scenario, agent, world, keep_outs)) for agent in scenario.agents]


def _constraints_of(
    scenario: Scenario, agent: AgentSection, world: FreeSpace, keep_outs: OutsideKeepOuts
) -> Iterator[AgentConstraint]:
    """Yield one agent's constraints. This is the only place that lists the kinds, so add a new one here."""
    if world.keep_outs:
        yield keep_outs
    if agent.corridor:
        yield InsideCorridor.of(make_corridor(agent.corridor), world.between_samples)
    if world.box:
        yield InsideBox(world.box)
    if agent.vehicle.max_speed:
        yield SpeedLimit(agent.vehicle.max_speed)
    yield RateLimit(scenario.vehicle.max_angular_rate)
