"""The top-level keys of a scenario file."""

from typing import Annotated

from pydantic import Field, PrivateAttr

from budget_dmpc_ros.scenario.schema.agents import MAX_AGENTS, Agent, GoalChange, Object, Ring, Vehicle
from budget_dmpc_ros.scenario.schema.controller import Controller
from budget_dmpc_ros.scenario.schema.coupling import Coupling
from budget_dmpc_ros.scenario.schema.faults import Faults
from budget_dmpc_ros.scenario.schema.fields import (
    WHOLE,
    Count,
    NonNegative,
    Section,
    Whole,
    key,
    later_key,
    section,
)
from budget_dmpc_ros.scenario.schema.plant import Plant
from budget_dmpc_ros.scenario.schema.world import World

FORMAT = 2
IGNORED_PREFIXES = ("x-", ".")  # of top-level keys that only hold anchors


class Network(Section):
    patience: NonNegative | None = key(
        None,
        "s that a simulated plant lets a sample overrun for a slow computer. "
        "Omitted: 2, but 0 with network faults. An external plant never waits.",
    )


class Record(Section):
    markers: bool = key(True, "Write transforms and markers into run.mcap, for replay.")


class Scenario(Section):
    """A formation, its controller, its plant and its faults. SI units."""

    format: Annotated[int, Field(strict=True, ge=1, le=FORMAT), WHOLE] = key(
        FORMAT, "Version of this file format. An older file is read as it was meant."
    )
    steps: Count | None = key(
        None, "Omitted: until all have arrived or are stuck; on an external plant, until stopped."
    )
    seed: Whole = key(0, "Seeds noise, faults and the starts of `formation`.")
    vehicle: Vehicle = section(Vehicle, "The fleet's vehicle.")
    world: World = section(World, "The orbit and what is in it.")
    coupling: Coupling = key(..., "Constraints between agents.")
    controller: Controller = section(Controller, "The controller.")
    plant: Plant = section(Plant, "The plant.")
    faults: Faults = section(Faults, "Faults to inject.")
    network: Network = section(Network, "Timing of the ROS graph.")
    record: Record = section(Record, "The run folder.")
    agents: Annotated[list[Agent], Field(max_length=MAX_AGENTS)] = key([], "The agents. Give this or `formation`.")
    formation: Ring | None = key(None, "The paper's ring of agents, with seeded starts.")
    objects: Annotated[list[Object], Field(max_length=MAX_AGENTS)] = later_key([], "Things that nobody here commands.")
    goal_changes: list[GoalChange] = key([], "Goals that change in flight.")

    _stored: "Scenario | None" = PrivateAttr(None)

    @property
    def stored(self) -> "Scenario | None":
        """What the scenario.yaml of an older run folder says, if this one was migrated from it to judge that run."""
        return self._stored

    @property
    def recorded_format(self) -> int:
        """The format of the run folder from which it was read, to judge or show that run. Otherwise the newest.

        A stored run is judged by the plan margins under which it flew. Any new flight has today's.
        """
        return self._stored.format if self._stored else FORMAT

    def as_recorded(self, stored: "Scenario | None") -> "Scenario":
        """Return a copy that belongs to the older run whose scenario.yaml is `stored`, or to none."""
        scenario = self.model_copy()
        scenario._stored = stored
        return scenario
