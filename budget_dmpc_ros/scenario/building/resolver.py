"""Builds the part of an agent that resolves the goals which depend on other bodies."""

import functools
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.objects import ObservationLookup
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.planning.goals.object_filter import ObjectModel
from budget_dmpc_ros.planning.goals.resolver import GoalResolver, KnownPlan
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.formation import Formation


def make_resolver(
    formation: Formation,
    index: int,
    table: GoalTable,
    *,
    packet_buffer: PacketBuffer,
    first_plans: Sequence[Plan] | None,
    observe: ObservationLookup,
) -> GoalResolver:
    """Build one agent's resolver. It knows another agent by its packets, and by its first plan until one comes."""

    def known_plan(agent: int, step: int) -> KnownPlan | None:
        packet = packet_buffer.newest_plan(agent, step)
        if packet:
            return KnownPlan(packet.step, state_rows(packet.states))
        return KnownPlan(0, first_plans[agent].states) if first_plans else None

    arrival = formation.scenario.controller.arrival
    return GoalResolver(
        formation.problem,
        index,
        table,
        known_plan=known_plan,
        observe=observe,
        objects=_object_models(formation),
        tolerances=(arrival.position, arrival.attitude),
        course_stages=max(2, formation.problem.horizon // 4),
    )


@functools.lru_cache(maxsize=1)
def _object_models(formation: Formation) -> dict[str, ObjectModel]:
    """Return what is known of each object, by its name."""
    noise = expected_noise(formation.scenario)
    deviations = np.array([noise.position, noise.velocity, noise.attitude, noise.angular_velocity])
    return {
        body.name: ObjectModel(body.dynamics, settings.inertia is not None, settings.max_acceleration, deviations)
        for body, settings in zip(formation.objects, formation.scenario.objects, strict=True)
    }
