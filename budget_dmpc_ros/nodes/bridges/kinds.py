"""The bridges that there are, what each needs installed, and the scenarios that it cannot fly."""

import importlib
from typing import Any, NamedTuple

from budget_dmpc_ros.errors import LaunchError, MissingDependencyError
from budget_dmpc_ros.scenario.reading.keys import format_value
from budget_dmpc_ros.scenario.schema import Scenario


class BridgeSpec(NamedTuple):
    """Its topics are in the module `<name>_link`, which needs these `messages` of a `package` that is not ours."""

    name: str
    package: str
    messages: tuple[str, ...]
    source: str

    def import_messages(self) -> Any:
        """The module of its messages."""
        how = f"Clone {self.source} into a colcon workspace, build it, and source install/setup.bash"
        try:
            module = importlib.import_module(f"{self.package}.msg")
        except ImportError:
            raise MissingDependencyError(f"the {self.name} bridge needs the package {self.package}. {how}") from None
        for needed in self.messages:
            kind, _, field = needed.partition(".")
            if not hasattr(module, kind) or (field and not hasattr(getattr(module, kind), field)):
                raise MissingDependencyError(f"the {self.package} that is installed has no {needed}. {how}")
        return module


BRIDGES = (
    BridgeSpec(
        "basilisk",
        "bsk_msgs",
        ("HillRelStateMsgPayload", "AttGuidMsgPayload", "CmdForceBodyMsgPayload", "CmdTorqueBodyMsgPayload"),
        "https://github.com/DISCOWER/bsk-msgs",
    ),
    BridgeSpec(
        "px4",
        "px4_msgs",
        (
            "VehicleOdometry",
            "VehicleLocalPosition",
            "VehicleControlMode",
            "VehicleThrustSetpoint",
            "VehicleTorqueSetpoint",
            "OffboardControlMode.thrust_and_torque",
        ),
        "your firmware's branch of https://github.com/PX4/px4_msgs, release/1.15 or later,",
    ),
)


def relay_name(name: str) -> str:
    """The name of the relay node of an agent or an object."""
    return f"{name}_relay"


def choose_bridge(name: object, scenario: Scenario) -> BridgeSpec:
    """The bridge of that name, if it can fly the scenario here."""
    if not (bridge := next((bridge for bridge in BRIDGES if bridge.name == name), None)):
        raise LaunchError(
            f"bridge: {format_value(name)} is unknown; give {' or '.join(known.name for known in BRIDGES)}"
        )
    if (model := scenario.plant.model) != "external":
        raise LaunchError(f"the {name} bridge needs plant.model: external, not {model}")
    if scenario.plant.on_silence == "follow":
        raise LaunchError(f"plant.on_silence: follow cannot hold with the {name} bridge, whose relay cuts the thrust")
    names = {agent.name for agent in scenario.agents} | {thing.name for thing in scenario.objects}
    if taken := sorted(names & {relay_name(owner) for owner in names}):
        raise LaunchError(f"{taken[0]} is also the name of a relay; rename it")
    bridge.import_messages()
    return bridge


def bridge_warnings(bridge: BridgeSpec, scenario: Scenario, sim_time: bool) -> list[str]:
    """What is allowed with a bridge, but seldom meant."""
    lines = []
    if scenario.plant.source == "pose":
        lines.append("plant.source is pose, so the relays carry only commands; set it to odom for the bridge's states")
    if scenario.vehicle.thrust_frame != "body":
        lines.append("the thrusters lie along the body's axes, and may saturate; set vehicle.thrust_frame to body")
    if bridge.name == "basilisk" and not sim_time:
        lines.append("the basilisk bridge stamps its states by its /clock; give --use-sim-time or use_sim_time:=true")
    return lines
