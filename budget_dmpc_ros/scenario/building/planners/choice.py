"""Chooses the builder of planners by a formation's terminal mode."""

from budget_dmpc_ros.scenario.building.planners.base import PlannerBuilder
from budget_dmpc_ros.scenario.building.planners.coast import CoastPlannerBuilder
from budget_dmpc_ros.scenario.building.planners.goal import GoalPlannerBuilder
from budget_dmpc_ros.scenario.building.planners.rest import RestPlannerBuilder
from budget_dmpc_ros.scenario.formation import Formation

_BUILDERS: dict[str, type[PlannerBuilder]] = {
    "rest": RestPlannerBuilder,
    "goal": GoalPlannerBuilder,
    "coast": CoastPlannerBuilder,
}


def planner_builder(formation: Formation) -> PlannerBuilder:
    """Return the builder for the formation's terminal mode."""
    return _BUILDERS[formation.scenario.controller.terminal](formation)
