"""Every key of a scenario file, one module a section.

The JSON Schema and the reference page are generated from these classes.
"""

from budget_dmpc_ros.scenario.schema.agents import (
    MAX_AGENTS,
    AgentSection,
    CorridorSection,
    GoalChangeSection,
    ObjectSection,
    OwnVehicleSection,
    PhaseSection,
    RingSection,
    VehicleSection,
)
from budget_dmpc_ros.scenario.schema.controller import (
    MAX_HORIZON,
    ArrivalSection,
    BudgetSection,
    ControllerSection,
    SolverSection,
    TerminalSetSection,
    WeightsSection,
)
from budget_dmpc_ros.scenario.schema.coupling import CouplingSection, CustomConstraintSection
from budget_dmpc_ros.scenario.schema.faults import (
    CrashSection,
    FaultIntervalSection,
    FaultsSection,
    PartitionSection,
    PushSection,
    SensorFaultSection,
    VehicleFaultSection,
    WriteOffSection,
)
from budget_dmpc_ros.scenario.schema.plant import NoiseSection, PlantSection
from budget_dmpc_ros.scenario.schema.poses import GoalSection, PoseSection, RelativeOrbitSection, StartSection
from budget_dmpc_ros.scenario.schema.top_level import FORMAT, IGNORED_PREFIXES, NetworkSection, RecordSection, Scenario
from budget_dmpc_ros.scenario.schema.world import MAX_SHAPES, EarthOrbitSection, KeepOutSection, WorldSection

__all__ = [
    "FORMAT",
    "IGNORED_PREFIXES",
    "MAX_AGENTS",
    "MAX_HORIZON",
    "MAX_SHAPES",
    "AgentSection",
    "ArrivalSection",
    "BudgetSection",
    "ControllerSection",
    "CorridorSection",
    "CouplingSection",
    "CrashSection",
    "CustomConstraintSection",
    "EarthOrbitSection",
    "FaultIntervalSection",
    "FaultsSection",
    "GoalChangeSection",
    "GoalSection",
    "KeepOutSection",
    "NetworkSection",
    "NoiseSection",
    "ObjectSection",
    "OwnVehicleSection",
    "PartitionSection",
    "PhaseSection",
    "PlantSection",
    "PoseSection",
    "PushSection",
    "RecordSection",
    "RelativeOrbitSection",
    "RingSection",
    "Scenario",
    "SensorFaultSection",
    "SolverSection",
    "StartSection",
    "TerminalSetSection",
    "VehicleFaultSection",
    "VehicleSection",
    "WeightsSection",
    "WorldSection",
    "WriteOffSection",
]
