"""The ROS 2 graph as a user launches it, on loopback: start-up, round trip, deadlines and memory. It needs Linux."""

import json
import math
import statistics

from benchmarks.tools.launches import Launch, time_launch
from benchmarks.tools.machine import stolen_seconds
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros import load_scenario
from trials.scenarios.files import agents_between
from trials.scenarios.fleets import reconfiguration

SWAP_PERIOD = 20.0  # s after which swap12 is sent back, which is about when it arrives


def _start_up(count: int) -> Target:
    seconds = [time_launch("three_agents", speed=0).start_up for _ in range(count)]
    median = statistics.median(seconds)
    title = "Launch to first step, three agents"
    print_table(title, ("Launches", "Median, s", "Slowest, s"), [(count, median, max(seconds))])
    return at_most(title, median, 3, " s")


def _round_trips(sizes: tuple[int, ...], steps: int) -> list[Launch]:
    """Launch rings of agents at their goals. They have nothing to solve, so a sample is its packets and checks."""
    launches = []
    rows = []
    for size in sizes:
        positions = [[0, 2 * number, 0] for number in range(size)]
        agents = json.dumps(agents_between(positions, positions, first=0))
        overrides = [f"agents={agents}", "coupling.graph=ring", "controller.horizon=8", f"steps={steps}"]
        launch = time_launch("swap6", speed=0, overrides=overrides)
        launches.append(launch)
        rows.append((size, 1e3 * launch.period, launch.summary["step_ms"]["median"], launch.start_up))
    print_table(
        "Round trip at `--speed 0`: three barriers, commands, plant and record, for parked agents on a ring",
        ("Agents", "Sample, ms", "One agent's work, ms", "Launch to first step, s"),
        rows,
    )
    return launches


def _back_and_forth(steps: int) -> str:
    """Return the override by which the agents of swap12 keep swapping for that many `steps`."""
    scenario = load_scenario("swap12")
    legs = math.ceil(steps * scenario.controller.sample_time / SWAP_PERIOD)
    changes = []
    for leg in range(1, legs):
        for agent in scenario.agents:
            end = agent.start if leg % 2 else agent.goal
            assert end is not None
            changes.append({"time": leg * SWAP_PERIOD, "agent": agent.name, "goal": {"position": end.position}})
    return f"goal_changes={json.dumps(changes)}"


def _paced_runs(steps: int) -> tuple[list[Launch], list[Target]]:
    """Launch swap12 against the clock, and count the rounds that miss their deadline."""
    scenario = load_scenario("swap12")
    cases = (("swap12", 2.8, ()), ("swap12, back and forth", 1.4, (_back_and_forth(steps),)))
    launches = []
    rows = []
    targets = []
    for name, speed, overrides in cases:
        stolen_before = stolen_seconds()
        launch = time_launch("swap12", speed, [f"steps={steps}", *overrides])
        stolen = stolen_seconds() - stolen_before
        launches.append(launch)
        asked_rate = speed / scenario.controller.sample_time
        held_rate = 1 / launch.period
        percent_late = 100 * launch.summary["late_rounds"] / (steps * len(scenario.agents))
        work_ms = launch.summary["step_ms"]["median"]
        rows.append((name, steps, asked_rate, held_rate, percent_late, stolen, work_ms, launch.agent_peak_mb))
        targets.append(at_most(f"Late rounds, {name} at {asked_rate:.3g} Hz", percent_late, 1, "%"))
        targets.append(at_least(f"Rate held, {name}", held_rate, 0.99 * asked_rate, " Hz"))
    print_table(
        "Paced runs. An agent's rounds are late if they are not over when its next state comes. "
        "Stolen is the processor time that a hypervisor withheld",
        ("Scenario", "Samples", "Asked, Hz", "Held, Hz", "Late, %", "Stolen, s", "Agent's work, ms", "Agent's MB"),
        rows,
    )
    return launches, targets


def _crowd(size: int) -> Launch:
    """Launch a random reconfiguration, and let it fly until it arrives."""
    agents = json.dumps(reconfiguration(0, size)["agents"])
    launch = time_launch("swap6", speed=0, overrides=[f"agents={agents}", "steps=null"])
    print_table(
        "A random reconfiguration at `--speed 0`",
        ("Agents", "Samples", "Sample, ms", "Missed packets", "Launch to first step, s"),
        [(size, launch.summary["steps"], 1e3 * launch.period, launch.summary["missed_packets"], launch.start_up)],
    )
    return launch


def run(quick: bool) -> list[Target]:
    """Launch three agents five times, rings of up to 24, swap12 at two speeds, and a crowd of 48."""
    start_up_target = _start_up(1 if quick else 5)
    rings = _round_trips((3, 6), steps=20) if quick else _round_trips((3, 6, 12, 24), steps=300)
    paced, pace_targets = _paced_runs(steps=40 if quick else 2000)
    crowd = _crowd(4 if quick else 48)
    launches = [*rings, *paced, crowd]
    peak_mb = max(launch.agent_peak_mb for launch in launches) or None  # zero means that none was read
    return [
        start_up_target,
        *pace_targets,
        all_of("The crowd arrives", [crowd.summary["arrived"]]),
        at_most("An agent node's memory", peak_mb, 250, " MB"),
        all_of("Runs certified", (launch.summary["certified"] for launch in launches)),
    ]
