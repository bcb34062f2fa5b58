"""What a value of `controller.terminal` decides for the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario.derived.environment import demand
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.derived.settings import fill
from budget_dmpc_ros.scenario.derived.tracking import MOST_RESERVE, derived_tracking, fastest_bandwidth
from budget_dmpc_ros.scenario.schema import Scenario


class Mode(ABC):
    """One value of the key. It builds the terminal sets, and everything else asks those."""

    between_samples: bool  # the default of that key
    rule: str  # likewise of `budget.rule`
    holds_starts: bool  # a vehicle must be able to stay where it starts
    guidance: str  # the kind that leads its plans to their goals
    start_advice: str  # for when no first plans are found
    coasts = False  # plans end on ellipses

    def prepare(self, scenario: Scenario) -> None:
        """Before anything is derived: refuse the keys of other modes, and set defaults that differ in this one."""
        asked = [key for key, goal in goals_of(scenario) if goal.orbit is not None]
        asked += [("coupling", "passive_safety")] if scenario.coupling.passive_safety else []
        asked += [("controller", "transfer_time")] if scenario.controller.transfer_time else []
        asked += [("controller", "drift_bound")] if scenario.controller.drift_bound is not None else []
        if asked:
            raise ScenarioError("this needs controller.terminal: coast", asked[0])

    def fill_law(self, scenario: Scenario) -> tuple[float | None, float, float]:
        """Set the omitted bandwidth. Returns the tracking bounds, unless `fill` sets the first, and the reserve."""
        fill(scenario.controller, tracking_bandwidth=fastest_bandwidth(scenario))
        position, attitude, reserve = derived_tracking(scenario)
        return position, attitude, min(reserve + demand(scenario, coasts=False), MOST_RESERVE)

    def needs(self, scenario: Scenario) -> tuple[float, float]:
        """The tracking bounds that the plant of a resolved scenario takes."""
        return derived_tracking(scenario)[:2]

    @abstractmethod
    def fill(self, scenario: Scenario) -> None:
        """Set the omitted horizon, budget, attitude length and weights."""

    @abstractmethod
    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        """That of one vehicle, which has `degree` neighbours."""

    def refuse(self, scenario: Scenario) -> None:
        """Raise if other keys cannot work with this mode."""
        return

    def advice(self, scenario: Scenario, vehicles: Sequence[Vehicle]) -> list[str]:
        """Warnings about settings that work badly with it."""
        return []
