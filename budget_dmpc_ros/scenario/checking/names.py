"""Checks the names of agents and objects, and every key that refers to one."""

import re
from collections.abc import Collection

from budget_dmpc_ros.certificate.packets import SYNC
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.keys import Key, format_value, suggestion
from budget_dmpc_ros.scenario.schema import FaultsSection, Scenario

RESERVED_NAMES = (SYNC, "plant", "recorder", "visualiser", "markers", "all", "finish", "arm", "hold", "disarm")
MAX_NAME_LENGTH = 64


def check_names(scenario: Scenario) -> None:
    """Refuse the name of an agent or an object that ROS cannot use, that is reserved, or that is repeated."""
    first_uses: dict[str, str] = {}
    for kind in ("agents", "objects"):
        for index, body in enumerate(getattr(scenario, kind)):
            name = body.name
            key = (kind, index, "name")
            if not _is_ros_name(name):
                raise ScenarioError(
                    f"ROS cannot use the name {format_value(name)}; give a letter, then letters, digits and single "
                    f"underscores, at most {MAX_NAME_LENGTH} in all, such as {_suggested_name(name, index)}",
                    key,
                )
            if name in RESERVED_NAMES:
                raise ScenarioError(f"{name!r} is reserved; choose any name but {', '.join(RESERVED_NAMES)}", key)
            if name in first_uses:
                raise ScenarioError(f"the name {name!r} is repeated from {first_uses[name]}; give each its own", key)
            first_uses[name] = f"{kind}.{index}"


def check_references(scenario: Scenario) -> None:
    """Refuse a key that names an agent or a node which the scenario does not have."""
    agents = dict.fromkeys(agent.name for agent in scenario.agents)
    coupling = scenario.coupling
    if isinstance(coupling.graph, list):
        _check_pairs(coupling.graph, agents, ("coupling", "graph"))
    for number, custom in enumerate(coupling.custom):
        _check_pairs(custom.pairs, agents, ("coupling", "custom", number, "pairs"))
    for number, change in enumerate(scenario.goal_changes):
        _check_known(change.agent, agents, ("goal_changes", number, "agent"))
    _check_fault_references(scenario.faults, agents)


def _is_ros_name(name: str) -> bool:
    return bool(re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)) and "__" not in name and len(name) <= MAX_NAME_LENGTH


def _suggested_name(name: str, index: int) -> str:
    """Return a name that ROS can use, like the given one. If nothing of that is usable, the `index` serves."""
    suggested = "_".join(re.findall("[A-Za-z0-9]+", name))
    if not suggested[:1].isalpha():
        suggested = f"sc{suggested or index + 1}"
    return suggested[:MAX_NAME_LENGTH]


def _check_pairs(pairs: list[list[str]], agents: Collection[str], key: Key) -> None:
    """Refuse a pair that does not name two different agents."""
    for number, pair in enumerate(pairs):
        for side, name in enumerate(pair):
            _check_known(name, agents, (*key, number, side))
        if pair[0] == pair[1]:
            raise ScenarioError(f"{pair[0]} is paired with itself; name two different agents", (*key, number))


def _check_fault_references(faults: FaultsSection, agents: Collection[str]) -> None:
    """Refuse a fault of an unknown agent. Crashes and partitions may name the sync node too."""
    for number, push in enumerate(faults.pushes):
        _check_known(push.agent, agents, ("faults", "pushes", number, "agent"))
    for number, write_off in enumerate(faults.write_offs):
        _check_known(write_off.agent, agents, ("faults", "write_offs", number, "agent"))
    for kind in ("sensor", "vehicle"):
        for number, fault in enumerate(getattr(faults, kind)):
            for setting in ("agent", "exchanged_with"):
                name = getattr(fault, setting, None)
                if name is not None:
                    _check_known(name, agents, ("faults", kind, number, setting))

    nodes = dict.fromkeys([*agents, SYNC])
    for number, crash in enumerate(faults.crashes):
        _check_known(crash.node, nodes, ("faults", "crashes", number, "node"))
    for number, partition in enumerate(faults.partitions):
        for entry, name in enumerate(partition.nodes):
            _check_known(name, nodes, ("faults", "partitions", number, "nodes", entry))


def _check_known(name: str, valid: Collection[str], key: Key) -> None:
    """Refuse an unknown name, and suggest a valid one."""
    if name not in valid:
        raise ScenarioError(f"no agent is named {format_value(name)}; {suggestion(name, valid, 'names')}", key)
