"""Lists the supported bridges, what each needs installed, and the scenarios that each cannot fly."""

import importlib
from typing import Any, NamedTuple

from budget_dmpc_ros.errors import LaunchError, MissingDependencyError
from budget_dmpc_ros.scenario.reading.keys import format_value
from budget_dmpc_ros.scenario.schema import Scenario


class BridgeSpec(NamedTuple):
    """The description of a supported ROS interface (a bridge) to another project's vehicles, such as PX4's.

    It names the message types that must be installed to use that interface.

    Attributes:
        name: The value of `--bridge`. The module `<name>_link` holds the bridge's topics.
        package: The other project's package of messages.
        messages: The message types that are needed, each as `Type` or `Type.field`.
        source: Where to get the package, for an error message.
    """

    name: str
    package: str
    messages: tuple[str, ...]
    source: str

    def import_messages(self) -> Any:
        """Return the module of the bridge's messages, or raise `MissingDependencyError`."""
        remedy = f"Clone {self.source} into a colcon workspace, build it, and source install/setup.bash"
        try:
            module = importlib.import_module(f"{self.package}.msg")
        except ImportError:
            raise MissingDependencyError(f"the {self.name} bridge needs the package {self.package}. {remedy}") from None
        for needed in self.messages:
            kind, _, field = needed.partition(".")
            if not hasattr(module, kind) or (field and not hasattr(getattr(module, kind), field)):
                raise MissingDependencyError(f"the {self.package} that is installed has no {needed}. {remedy}")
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
    """Return the name of the relay node of an agent or an object."""
    return f"{name}_relay"


def choose_bridge(name: object, scenario: Scenario) -> BridgeSpec:
    """Return the bridge of that name. Raise if it is unknown, is not installed, or cannot fly the scenario."""
    bridge = next((known for known in BRIDGES if known.name == name), None)
    if bridge is None:
        choices = " or ".join(known.name for known in BRIDGES)
        raise LaunchError(f"bridge: {format_value(name)} is unknown; give {choices}")

    plant = scenario.plant
    if plant.model != "external":
        raise LaunchError(f"the {name} bridge needs plant.model: external, not {plant.model}")
    if plant.on_silence == "follow":
        raise LaunchError(f"plant.on_silence: follow cannot hold with the {name} bridge, whose relay cuts the thrust")

    names = {agent.name for agent in scenario.agents} | {body.name for body in scenario.objects}
    relay_names = {relay_name(owner) for owner in names}
    if clashes := names & relay_names:
        raise LaunchError(f"{min(clashes)} is also the name of a relay; rename it")

    bridge.import_messages()
    return bridge


def bridge_warnings(bridge: BridgeSpec, scenario: Scenario, sim_time: bool) -> list[str]:
    """Return a warning for each setting that is allowed with this bridge, but is seldom meant."""
    warnings = []
    if scenario.plant.source == "pose":
        warnings.append(
            "plant.source is pose, so the relays carry only commands; set it to odom for the bridge's states"
        )
    if scenario.vehicle.thrust_frame != "body":
        warnings.append("the thrusters lie along the body's axes, and may saturate; set vehicle.thrust_frame to body")
    if bridge.name == "basilisk" and not sim_time:
        warnings.append(
            "the basilisk bridge stamps its states by its /clock; give --use-sim-time or use_sim_time:=true"
        )
    return warnings
