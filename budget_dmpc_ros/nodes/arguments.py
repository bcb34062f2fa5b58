"""The launch files' arguments, from text to options. It needs no ROS."""

import re
from collections.abc import Mapping

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.nodes.graph import Options

LAUNCH_ARGUMENTS = {
    "set": ("", "Overrides of scenario keys, as KEY=VALUE, separated by spaces or semicolons."),
    "plant": ("", "nominal, continuous, basilisk or external. Empty: the scenario's."),
    "out": ("", "The run folder. Empty: a new one under runs/."),
    "namespace": ("", "The formation's namespace."),
    "speed": ("1", "Multiple of real time on a simulated plant; 0 is as fast as it goes."),
    "rviz": ("false", "Open rviz2, and start the visualiser."),
    "visualise": ("false", "Start the visualiser alone."),
    "nodes": ("", "The nodes for this host, separated by commas. Empty: all."),
    "run_id": ("", "The run's identity, the same on every host. Empty: random, or `shared` with simulated `nodes`."),
    "use_sim_time": ("false", "Follow /clock, on an external plant."),
}
_TRUTHS = {"true": True, "1": True, "yes": True, "on": True, "false": False, "0": False, "no": False, "off": False}
_NEXT_OVERRIDE = re.compile(r"[\s;]+(?=[\w.]+=)")


def node_names(text: str) -> list[str]:
    """The names in a list such as `sync,sc1`."""
    return re.findall(r"[^\s,\[\]]+", text)


def launch_options(values: Mapping[str, str]) -> Options:
    """Options from `scenario` and the `LAUNCH_ARGUMENTS`."""

    def flag(name: str) -> bool:
        if values[name].strip().lower() not in _TRUTHS:
            raise ScenarioError(f"{name}:={values[name]} is neither true nor false")
        return _TRUTHS[values[name].strip().lower()]

    try:
        speed = float(values["speed"])
    except ValueError:
        raise ScenarioError(f"speed:={values['speed']} is not a number") from None
    overrides = [override for override in _NEXT_OVERRIDE.split(values["set"].strip(" ;")) if override]
    return Options(
        scenario=values["scenario"],
        overrides=overrides + [f"plant.model={values['plant']}"] * bool(values["plant"]),
        out=values["out"] or None,
        speed=speed,
        namespace=values["namespace"],
        nodes=node_names(values["nodes"]),
        run_id=values["run_id"],
        visualise=flag("visualise"),
        rviz=flag("rviz"),
        use_sim_time=flag("use_sim_time"),
    )
