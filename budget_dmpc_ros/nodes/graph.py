"""The node list, from which `budget-dmpc launch` and the launch files both start the graph. It needs no ROS."""

import atexit
import math
import re
import secrets
import shlex
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from budget_dmpc_ros.errors import MissingDependencyError, ScenarioError
from budget_dmpc_ros.planning.advice import advice
from budget_dmpc_ros.planning.start import first_plans
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.record.folder import SCENARIO, create_folder
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.formation import SYNC, Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.plant import make_plant

SHARED_RUN_ID = "shared"
_NAMESPACE = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")


@dataclass(frozen=True)
class Options:
    """How to launch. `nodes` names those for this host; empty means all."""

    scenario: str
    overrides: Sequence[str] = ()
    out: str | None = None
    speed: float = 1.0
    namespace: str = ""
    nodes: Sequence[str] = ()
    run_id: str = ""
    visualise: bool = False
    rviz: bool = False
    use_sim_time: bool = False


@dataclass(frozen=True)
class NodeSpec:
    """One process: the module `nodes.<role>`, installed as `<role>_node`. The run ends with a `vital` one."""

    role: str
    name: str
    parameters: dict[str, str | float | bool]
    vital: bool = False


@dataclass(frozen=True)
class Graph:
    """`rviz` holds the arguments of rviz2, if it is wanted."""

    options: Options
    formation: Formation
    namespace: str
    run_id: str
    nodes: list[NodeSpec]
    advice: list[str]
    rviz: list[str] = field(default_factory=list)


def prepare(options: Options) -> Graph:
    """Check everything that can be checked beforehand, then claim the run folder and list this host's nodes."""
    formation = Formation(load_scenario(options.scenario, options.overrides))
    namespace = f"/{options.namespace.strip('/')}".rstrip("/")
    if not _NAMESPACE.fullmatch(namespace):
        raise ScenarioError(f"ROS cannot use the namespace {options.namespace!r}: use letters, digits and underscores")
    if not 0 <= options.speed < math.inf or (formation.external and options.speed != 1):
        raise ScenarioError(f"a speed of {options.speed:g} is impossible: it is 0 or more, and 1 on an external plant")
    if options.rviz and not shutil.which("rviz2"):
        raise MissingDependencyError("rviz2 is not on PATH; install it, or look at the run with `budget-dmpc report`")
    roles = {"recorder": "recorder", SYNC: SYNC, **({} if formation.external else {"plant": "plant"})}
    roles |= dict.fromkeys(formation.names, "agent")
    if unknown := [name for name in options.nodes if name not in (*roles, "visualiser")]:
        raise ScenarioError(f"there is no node {unknown[0]!r}; this graph has {', '.join(roles)} and visualiser")
    if formation.external and options.nodes and not options.run_id:
        raise ScenarioError(
            "nodes that fly real vehicles from several launches need a run id, new for each flight: "
            "a node left over from the last would otherwise arm them. Give every launch the same --run-id or run_id:="
        )
    roles = {name: role for name, role in roles.items() if name in options.nodes or not options.nodes}
    if options.visualise or options.rviz or "visualiser" in options.nodes:
        roles["visualiser"] = "visualiser"
    lines = advice(formation)
    if not formation.external:
        first_plans(formation)
    if "plant" in roles:
        make_plant(formation)

    out = options.out
    if "recorder" not in roles:  # the nodes here need the resolved scenario, but the record is made elsewhere
        out = tempfile.mkdtemp(prefix="budget-dmpc-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folder = create_folder(out, formation.scenario, Path(options.scenario).stem).absolute()
    run_id = options.run_id or (SHARED_RUN_ID if options.nodes else f"run-{secrets.token_hex(4)}")
    shared: dict[str, str | float | bool] = {"scenario": str(folder / SCENARIO), "run_id": run_id}
    shared |= {"speed": float(options.speed), "use_sim_time": options.use_sim_time}
    own: dict[str, dict[str, str | float | bool]] = {"recorder": {"out": str(folder)}}
    nodes = [
        NodeSpec(role, name, shared | own.get(role, {}), role in ("plant", "recorder") and not formation.external)
        for name, role in roles.items()
    ]
    rviz = ["-d", str(share_dir() / "resource" / "formation.rviz"), "-f", formation.scenario.plant.frame_id]
    return Graph(options, formation, namespace or "/", run_id, nodes, lines, rviz if options.rviz else [])


def restart_command(graph: Graph, name: str, network: bool) -> str:
    """The shell command that starts one node of a running graph again."""
    options, file = graph.options, Path(graph.options.scenario)
    command = ["budget-dmpc", "launch", str(file.absolute()) if file.is_file() else options.scenario]
    command += [f"--set={override}" for override in options.overrides]
    command += [f"--nodes={name}", f"--run-id={graph.run_id}", f"--speed={options.speed}"]
    command += [f"--namespace={graph.namespace}"] * (graph.namespace != "/")
    return shlex.join(command + ["--network"] * network + ["--use-sim-time"] * options.use_sim_time)


def rehearse(formation: Formation, name: str) -> None:
    """Take a spare agent through one sample, so that nothing is imported or built for the first time in flight."""
    agent = Agent(formation, formation.index[name], 0)
    agent.join(0, goal := formation.goals[agent.index])
    agent.begin(0, 0.0, 0.0)
    agent.advance(math.inf)
    agent.execute(goal)
