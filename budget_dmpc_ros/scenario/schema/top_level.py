"""The top-level keys of a scenario file."""

from typing import Annotated

from pydantic import Field, PrivateAttr

from budget_dmpc_ros.scenario.schema.agents import (
    MAX_AGENTS,
    MAX_PHASES,
    AgentSection,
    GoalChangeSection,
    ObjectSection,
    PhaseSection,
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
IGNORED_PREFIXES = ("x-", ".")  # of top-level keys that only hold YAML anchors


class NetworkSection(Section):
    """The keys of `network`: the timing of a run over ROS."""

    patience: NonNegative | None = key(
        None,
        "How long a simulated plant lets a sample overrun on a slow computer, in s. If omitted, 2, but 0 if there "
        "are network faults. An external plant never waits.",
    )


class RecordSection(Section):
    """The keys of `record`: what is written to the run folder."""

    markers: bool = key(
        True, "Whether transforms and markers are written into run.mcap, so that the run can be replayed."
    )


class Scenario(Section):
    """A whole scenario file: a fleet with its goals, its controller, its plant and its faults. Units are SI."""

    format: Annotated[int, Field(strict=True, ge=1, le=FORMAT), WHOLE] = key(
        FORMAT, "The version of the file format. An older file is migrated on loading, and keeps its meaning."
    )
    steps: Count | None = key(
        None,
        "The number of samples to fly. If omitted, the run lasts until every agent has arrived or is stuck, or on an "
        "external plant until it is stopped.",
    )
    seed: Whole = key(0, "The seed of the random noise, of the faults, and of the starts of `formation`.")
    vehicle: VehicleSection = section(
        VehicleSection, "The mass, size and limits of every vehicle. An agent's own `vehicle` overrides them."
    )
    world: WorldSection = section(
        WorldSection, "The reference orbit, the box that vehicles stay inside, and the keep-outs."
    )
    coupling: CouplingSection = key(..., "The constraints between agents, such as their least distance.")
    controller: ControllerSection = section(ControllerSection, "The settings of each agent's controller.")
    plant: PlantSection = section(PlantSection, "What moves the vehicles, and how they are measured.")
    faults: FaultsSection = section(FaultsSection, "Faults to inject. If omitted, there are none.")
    network: NetworkSection = section(NetworkSection, "The timing of a run over ROS.")
    record: RecordSection = section(RecordSection, "What is written to the run folder.")
    agents: Annotated[list[AgentSection], Field(max_length=MAX_AGENTS)] = key(
        [], "The spacecraft, each with its start and its goal. Give this or `formation`."
    )
    formation: RingSection | None = key(None, "The paper's ring of agents, with random starts. Give this or `agents`.")
    objects: Annotated[list[ObjectSection], Field(max_length=MAX_AGENTS)] = later_key(
        [], "Moving bodies that no agent commands, and that all must avoid."
    )
    goal_changes: list[GoalChangeSection] = key([], "New goals that agents are given at stated times.")
    phases: Annotated[list[PhaseSection], Field(max_length=MAX_PHASES)] = later_key(
        [],
        "Formations that the fleet takes in order. Each begins when all agents have arrived at their goals, and the "
        "`wait` of the phase before is over.",
    )

    _stored: "Scenario | None" = PrivateAttr(None)

    @property
    def stored(self) -> "Scenario | None":
        """The unmigrated settings of an older stored run, if this scenario was read from one in order to judge it."""
        return self._stored

    @property
    def recorded_format(self) -> int:
        """The format of the stored run from which this scenario was read, or the newest if it was read from none.

        A stored run is judged by the plan margins under which it flew. Any new flight has the newest.
        """
        return self._stored.format if self._stored else FORMAT

    def as_recorded(self, stored: "Scenario | None") -> "Scenario":
        """Return a copy that belongs to the older run whose scenario.yaml is `stored`, or to none."""
        scenario = self.model_copy()
        scenario._stored = stored
        return scenario
