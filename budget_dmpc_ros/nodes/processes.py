"""Starts a graph's nodes as child processes, for machines without `ros2 launch`, and leaves none behind."""

import ctypes
import importlib.util
import json
import os
import shlex
import signal
import subprocess
import sys
import time

from budget_dmpc_ros.errors import MissingDependencyError
from budget_dmpc_ros.nodes.dds import dds_environment
from budget_dmpc_ros.nodes.graph import Graph, NodeSpec

LAST_WORDS = 8.0  # s that nodes have to stop before they are killed
_PR_SET_PDEATHSIG = 1


def require_ros() -> None:
    """Raise, with what to do, unless the graph can run here."""
    if not all(importlib.util.find_spec(name) for name in ("rclpy", "budget_dmpc_ros.msg")):
        raise MissingDependencyError(
            "the graph needs ROS 2 and this package's compiled messages. PyPI has ROS only for Linux on x86-64; "
            "elsewhere install ROS 2 Jazzy or Kilted and build this package with colcon (docs/installation.md). "
            "`budget-dmpc simulate` flies the same agents without ROS."
        )


def command_line(graph: Graph, node: NodeSpec) -> list[str]:
    """The command that starts `node`."""
    command = [sys.executable, "-m", f"budget_dmpc_ros.nodes.{node.role}", "--ros-args"]
    command += ["-r", f"__node:={node.name}", "-r", f"__ns:={graph.namespace}"]
    for name, value in node.parameters.items():
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return command


def _die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def run_graph(graph: Graph, network: bool) -> int:
    """Run the nodes until they end or a signal comes. Returns the recorder's exit status, else the nodes' worst."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    environment = dds_environment({"OPENBLAS_NUM_THREADS": "1", **os.environ}, network)
    commands = {node.name: command_line(graph, node) for node in graph.nodes}
    if graph.rviz:
        commands["rviz2"] = ["rviz2", *graph.rviz, "--ros-args", "-r", f"__ns:={graph.namespace}"]
    children: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for name, command in commands.items():
            children[name] = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, preexec_fn=_die_with_parent
            )
        running = list(graph.nodes)
        while running and not signals:
            time.sleep(0.05)
            for node in [node for node in running if children[node.name].poll() is not None]:
                running.remove(node)
                status = children[node.name].returncode
                if status == 2 or (node.vital and (status or node.name == "recorder")):
                    running.clear()
                    break
                if status and node.name != "recorder":
                    print(
                        f"{node.name} died with status {status}; the others fly on. To bring it back:\n  {_restart(graph, node, network)}",
                        file=sys.stderr,
                    )
    finally:
        _stop(list(children.values()))
    statuses = [children[node.name].returncode for node in graph.nodes]
    if 2 in statuses:
        return 2
    return int(bool(children["recorder"].returncode if "recorder" in children else any(statuses)))


def _restart(graph: Graph, node: NodeSpec, network: bool) -> str:
    settings = node.parameters
    command = ["budget-dmpc", "launch", str(settings["scenario"]), "--nodes", node.name, f"--run-id={graph.run_id}"]
    command += ["--speed", str(settings["speed"]), "--namespace", graph.namespace]
    return shlex.join(command + ["--network"] * network + ["--use-sim-time"] * bool(settings["use_sim_time"]))


def _stop(children: list[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + LAST_WORDS
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0.0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
