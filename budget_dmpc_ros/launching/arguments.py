"""What a user asks of a launch, and the launch files' arguments that say it in text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from budget_dmpc_ros.errors import LaunchError


class LaunchArgument(NamedTuple):
    """The default and the help text of one argument of the launch files.

    An empty default leaves the choice to the ROS parameter of the same name.
    """

    default: str
    description: str


LAUNCH_ARGUMENTS = {
    "set": LaunchArgument("", "Overrides of scenario keys, as KEY=VALUE, separated by spaces or semicolons."),
    "plant": LaunchArgument("", "nominal, continuous, basilisk or external. Empty: the scenario's."),
    "out": LaunchArgument("", "The run folder. Empty: a new one under runs/."),
    "namespace": LaunchArgument(
        "", "The formation's namespace. Without a leading slash it lies below any that was pushed."
    ),
    "speed": LaunchArgument("", "Multiple of real time on a simulated plant; 0 is as fast as it goes. Empty: 1."),
    "rviz": LaunchArgument("false", "Open rviz2, and start the visualiser."),
    "visualise": LaunchArgument("false", "Start the visualiser alone."),
    "nodes": LaunchArgument("", "The nodes for this host, separated by commas. Empty: all."),
    "run_id": LaunchArgument(
        "", "The run's identity, the same on every host. Empty: random, or `shared` with simulated `nodes`."
    ),
    "use_sim_time": LaunchArgument(
        "", "Follow /clock, on an external plant. Empty: as the parameter says, else false."
    ),
    "bridge": LaunchArgument(
        "", "basilisk or px4: also start a relay for each agent, on an external plant. Empty: none."
    ),
    "wait_for_client": LaunchArgument(
        "false", "Begin a simulated run only once a client of its actions, such as a mission script, is there."
    ),
    "shutdown": LaunchArgument(
        "true", "End the whole launch with a simulated run. False: only this formation's nodes."
    ),
}
_BOOLEANS = {"true": True, "1": True, "yes": True, "on": True, "false": False, "0": False, "no": False, "off": False}
_NEXT_OVERRIDE = re.compile(r"[\s;]+(?=[\w.]+=)")
_NAMESPACE = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")


@dataclass(frozen=True)
class LaunchOptions:
    """The user's choices for one launch, from the command line or from a launch file's arguments.

    What is empty or None is left to the parameters in `ros_arguments`, and then to its default.

    Attributes:
        scenario: A YAML file, or the name of a bundled scenario.
        default_scenario: The scenario to fly if neither `scenario` nor a parameter names one.
        overrides: Changes to the scenario, each as KEY=VALUE.
        out: The run folder.
        speed: The multiple of real time on a simulated plant; 0 is unpaced.
        namespace: The formation's absolute namespace.
        nodes: The nodes for this host. Empty means all.
        run_id: The run's identity, the same on every host.
        visualise: Whether to start the visualiser.
        rviz: Whether to open rviz2, and start the visualiser.
        use_sim_time: Whether the nodes follow /clock.
        bridge: The outside system, such as PX4, for whose vehicles translating nodes (relays) are started.
        wait_for_client: Whether a simulated run begins only once a client of its actions is there.
        ros_arguments: What every node is given after `--ros-args`.
        included: Whether `ros_arguments` come from a parent launch file, which gives them to its own nodes too.
    """

    scenario: str = ""
    default_scenario: str = ""
    overrides: Sequence[str] = ()
    out: str | None = None
    speed: float | None = None
    namespace: str = "/"
    nodes: Sequence[str] = ()
    run_id: str = ""
    visualise: bool = False
    rviz: bool = False
    use_sim_time: bool | None = None
    bridge: str = ""
    wait_for_client: bool = False
    ros_arguments: Sequence[str] = ()
    included: bool = False


def node_names(text: str) -> list[str]:
    """Return the names in a list such as `sync,sc1` or `[sync, sc1]`."""
    return re.findall(r"[^\s,\[\]]+", text)


def split_command(command: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return a program's own words, and those for ROS, which lie between a `--ros-args` and the next `--`."""
    own: list[str] = []
    for_ros: list[str] = []
    words = own
    for word in command:
        if word == "--ros-args":
            words = for_ros
        elif word == "--" and words is for_ros:
            words = own
        else:
            words.append(word)
    return own, for_ros


def absolute_namespace(namespace: str, pushed: str = "") -> str:
    """Return `namespace` as an absolute one. As in launch_ros, a relative one goes below what a parent has `pushed`."""
    above = "" if namespace.startswith("/") else pushed
    joined = "".join(f"/{part}" for part in (above.strip("/"), namespace.strip("/")) if part)
    if not _NAMESPACE.fullmatch(joined):
        raise LaunchError(f"ROS cannot use the namespace {namespace!r}: use letters, digits and underscores")
    return joined or "/"


def boolean_argument(values: Mapping[str, Any], name: str) -> bool:
    """Return the launch argument `name` as true or false, or raise `LaunchError`."""
    word = values[name].strip().lower()
    if word not in _BOOLEANS:
        raise LaunchError(f"{name}:={values[name]} is neither true nor false")
    return _BOOLEANS[word]


def launch_options(values: Mapping[str, Any], default_scenario: str) -> LaunchOptions:
    """Return the options in a launch context's configurations.

    Those hold `scenario`, the `LAUNCH_ARGUMENTS`, and what a parent launch file has set.
    """
    try:
        speed = float(values["speed"]) if values["speed"] else None
    except ValueError:
        raise LaunchError(f"speed:={values['speed']} is not a number") from None

    overrides = [override for override in _NEXT_OVERRIDE.split(values["set"].strip(" ;")) if override]
    if values["plant"]:
        overrides.append(f"plant.model={values['plant']}")

    return LaunchOptions(
        scenario=values["scenario"],
        default_scenario=default_scenario,
        overrides=overrides,
        out=values["out"] or None,
        speed=speed,
        namespace=absolute_namespace(values["namespace"], pushed=values.get("ros_namespace") or ""),
        nodes=node_names(values["nodes"]),
        run_id=values["run_id"],
        visualise=boolean_argument(values, "visualise"),
        rviz=boolean_argument(values, "rviz"),
        use_sim_time=boolean_argument(values, "use_sim_time") if values["use_sim_time"] else None,
        bridge=values["bridge"],
        wait_for_client=boolean_argument(values, "wait_for_client"),
        ros_arguments=_inherited_arguments(values),
        included=True,
    )


def _inherited_arguments(values: Mapping[str, Any]) -> list[str]:
    """Return what launch_ros gives each node for a parent's SetParameter, SetParametersFromFile and SetRemap."""
    arguments = []
    for entry in values.get("global_params") or ():
        if isinstance(entry, tuple):
            name, value = entry
            arguments += ["-p", f"{name}:={list(value) if isinstance(value, tuple) else value}"]
        else:
            arguments += ["--params-file", str(entry)]
    for source, target in values.get("ros_remaps") or ():
        arguments += ["-r", f"{source}:={target}"]
    return arguments
