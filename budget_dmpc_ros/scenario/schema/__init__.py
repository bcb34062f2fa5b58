"""Every key of a scenario file, one module a section.

The JSON Schema and the reference page are generated from these classes.
"""

from budget_dmpc_ros.scenario.schema.agents import (
    MAX_AGENTS,
    Agent,
    Corridor,
    GoalChange,
    Object,
    OwnVehicle,
    Ring,
    Vehicle,
)
from budget_dmpc_ros.scenario.schema.controller import (
    MAX_HORIZON,
    Arrival,
    Budget,
    Controller,
    Solver,
    TerminalSet,
    Weights,
)
from budget_dmpc_ros.scenario.schema.coupling import Coupling, Custom
from budget_dmpc_ros.scenario.schema.faults import (
    Crash,
    Faults,
    Partition,
    Push,
    SensorFault,
    Spell,
    VehicleFault,
    WriteOff,
)
from budget_dmpc_ros.scenario.schema.plant import Noise, Plant
from budget_dmpc_ros.scenario.schema.poses import Goal, Orbit, Pose, Start
from budget_dmpc_ros.scenario.schema.top_level import FORMAT, IGNORED_PREFIXES, Network, Record, Scenario
from budget_dmpc_ros.scenario.schema.world import MAX_SHAPES, EarthOrbit, KeepOut, World

__all__ = [
    "FORMAT",
    "IGNORED_PREFIXES",
    "MAX_AGENTS",
    "MAX_HORIZON",
    "MAX_SHAPES",
    "Agent",
    "Arrival",
    "Budget",
    "Controller",
    "Corridor",
    "Coupling",
    "Crash",
    "Custom",
    "EarthOrbit",
    "Faults",
    "Goal",
    "GoalChange",
    "KeepOut",
    "Network",
    "Noise",
    "Object",
    "Orbit",
    "OwnVehicle",
    "Partition",
    "Plant",
    "Pose",
    "Push",
    "Record",
    "Ring",
    "Scenario",
    "SensorFault",
    "Solver",
    "Spell",
    "Start",
    "TerminalSet",
    "Vehicle",
    "VehicleFault",
    "Weights",
    "World",
    "WriteOff",
]
