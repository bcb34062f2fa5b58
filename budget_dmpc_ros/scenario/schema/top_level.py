"""The top-level keys of a scenario file."""

from typing import Annotated

from pydantic import Field, PrivateAttr

from budget_dmpc_ros.scenario.schema.agents import (
    MAX_AGENTS,
    AgentSection,
    GoalChangeSection,
    ObjectSection,
    RingSection,
    VehicleSection,
)
from budget_dmpc_ros.scenario.schema.controller import ControllerSection
from budget_dmpc_ros.scenario.schema.coupling import CouplingSection
from budget_dmpc_ros.scenario.schema.faults import FaultsSection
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
from budget_dmpc_ros.scenario.schema.plant import PlantSection
from budget_dmpc_ros.scenario.schema.world import WorldSection

FORMAT = 2
IGNORED_PREFIXES = ("x-", ".")  # of top-level keys that only hold anchors


class NetworkSection(Section):
    patience: NonNegative | None = key(
        None,
        "s that a simulated plant lets a sample overrun for a slow computer. "
        "Omitted: 2, but 0 with network faults. An external plant never waits.",
    )


class RecordSection(Section):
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
    vehicle: VehicleSection = section(VehicleSection, "The fleet's vehicle.")
    world: WorldSection = section(WorldSection, "The orbit and what is in it.")
    coupling: CouplingSection = key(..., "Constraints between agents.")
    controller: ControllerSection = section(ControllerSection, "The controller.")
    plant: PlantSection = section(PlantSection, "The plant.")
    faults: FaultsSection = section(FaultsSection, "Faults to inject.")
    network: NetworkSection = section(NetworkSection, "Timing of the ROS graph.")
    record: RecordSection = section(RecordSection, "The run folder.")
    agents: Annotated[list[AgentSection], Field(max_length=MAX_AGENTS)] = key(
        [], "The agents. Give this or `formation`."
    )
    formation: RingSection | None = key(None, "The paper's ring of agents, with seeded starts.")
    objects: Annotated[list[ObjectSection], Field(max_length=MAX_AGENTS)] = later_key(
        [], "Things that nobody here commands."
    )
    goal_changes: list[GoalChangeSection] = key([], "Goals that change in flight.")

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
