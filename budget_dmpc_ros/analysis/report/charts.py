"""The charts over time that every report has: closest approach, budgets, errors, Δv and timing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.style import INK, colour, escape_label
from budget_dmpc_ros.analysis.report.traces import (
    Chart,
    Runs,
    Trace,
    limit_lines,
    line_trace,
    run_colour,
    select_agents,
    time_chart,
)
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.geometry.vectors import Array, Indices

MAX_AGENT_LINES = 12  # the largest fleet in which each agent gets a line

_DEGREES_PER_RADIAN = 180 / np.pi
_DISTANCE_FLOOR = 1e-6  # m
_ANGLE_FLOOR = 1e-4  # degrees
_MAX_CAP_SHOWN = 3  # times the largest budget or update, which must stay readable


@dataclass(frozen=True)
class ChartedQuantity:
    """The description of one chart in the report, which plots one series for each agent, or for the worst.

    Attributes:
        key: The name of the series in `RunHistory.series`.
        title: The chart's heading.
        caption: The sentence below the heading.
        unit: That of the chart.
        scale: The number of the chart's units in the SI unit.
        least_is_worst: Whether the worst agent is the one with the least value.
        limit: The label of a limit line, and a function that gives its level for a run, in the SI unit.
        log: Whether the axis is logarithmic.
        tracking_floor: If given, the axis is logarithmic where a goal is tracked, and smaller values are drawn at
            this level, in the chart's unit. The error while catching up would otherwise hide the rest.
        optional: Whether the chart is left out if all its values are zero.
    """

    key: str
    title: str
    caption: str
    unit: str
    scale: float = 1.0
    least_is_worst: bool = False
    limit: tuple[str, Callable[[RunHistory], float]] | None = None
    log: bool = False
    tracking_floor: float = 0.0
    optional: bool = False


QUANTITIES = (
    ChartedQuantity(
        key="shift_reserve",
        title="Reserve",
        caption="The least left on any edge; there is none while no neighbour is near.",
        unit="m",
        least_is_worst=True,
    ),
    ChartedQuantity(
        key="step_time",
        title="Step time",
        caption="All of an agent's work in one sample.",
        unit="ms",
        scale=1e3,
        limit=("deadline", lambda run: run.sample_time),
        log=True,
    ),
    ChartedQuantity(
        key="goal_distance",
        title="Reference error in position",
        caption="From the position to the reference, which is where the goal is at that instant.",
        unit="m",
        tracking_floor=_DISTANCE_FLOOR,
    ),
    ChartedQuantity(
        key="goal_angle",
        title="Reference error in attitude",
        caption="From the attitude to the reference.",
        unit="degrees",
        scale=_DEGREES_PER_RADIAN,
        tracking_floor=_ANGLE_FLOOR,
    ),
    ChartedQuantity(
        key="formation_distance",
        title="Formation error in position",
        caption="The error of a vehicle's position relative to each other vehicle, as an rms over those.",
        unit="m",
        tracking_floor=_DISTANCE_FLOOR,
        optional=True,
    ),
    ChartedQuantity(
        key="formation_angle",
        title="Formation error in attitude",
        caption="The error of a vehicle's attitude relative to each other vehicle, as an rms over those.",
        unit="degrees",
        scale=_DEGREES_PER_RADIAN,
        tracking_floor=_ANGLE_FLOOR,
        optional=True,
    ),
    ChartedQuantity(
        key="position_error",
        title="Position tracking",
        caption="From the measured state to the plan.",
        unit="mm",
        scale=1e3,
        limit=("bound", lambda run: run.problem.tracking.position + run.problem.tolerance),
    ),
    ChartedQuantity(
        key="attitude_error",
        title="Attitude tracking",
        caption="From the measured state to the plan.",
        unit="degrees",
        scale=_DEGREES_PER_RADIAN,
        limit=("bound", lambda run: run.problem.tracking.attitude + run.problem.tolerance),
    ),
    ChartedQuantity(
        key="delta_v",
        title="Δv",
        caption="The commanded acceleration, summed over time.",
        unit="m/s",
    ),
    ChartedQuantity(
        key="object_gap",
        title="Objects",
        caption="The distance to the nearest object, less the distance to be kept from it, at each sample.",
        unit="m",
        least_is_worst=True,
        limit=("limit", lambda run: 0.0),
        optional=True,
    ),
    ChartedQuantity(
        key="latency",
        title="Latency",
        caption="How long the other agents' recent packets took to arrive.",
        unit="ms",
        scale=1e3,
        optional=True,
    ),
)


class _BudgetLine(NamedTuple):
    """One line in the report's chart of budgets: the series that it shows, its label, and its style."""

    key: str
    name: str
    colour: str
    dash: str


_BUDGET = _BudgetLine("budget", "budget", INK, "dash")
_UPDATE = _BudgetLine("measured_update", "measured update", colour(0), "solid")
_CAP = _BudgetLine("cap", "cap", colour(1), "dot")
_HYPERPLANE = _BudgetLine("shift_reserve", "nearest hyperplane", colour(2), "dashdot")


def has_agent_lines(runs: Runs) -> bool:
    """Return whether each agent gets its own lines, which is so for one run of a small fleet."""
    return len(runs) == 1 and all(run.size <= MAX_AGENT_LINES for run in runs.values())


def charts(runs: Runs) -> list[Chart]:
    """Return every chart but the timeline and those of orbits."""
    result = [_closest_approach_chart(runs)]
    if any(isinstance(run.problem.scheme, BallBudget) for run in runs.values()):
        result.append(_budget_chart(runs))
    for quantity in QUANTITIES:
        if not quantity.optional or any(np.nan_to_num(run.series[quantity.key]).any() for run in runs.values()):
            result.append(_quantity_chart(runs, quantity))
    return result


def _closest_approach_chart(runs: Runs) -> Chart:
    traces = [
        line_trace(run, run.closest_distance, label, run_colour(runs, number), run.closest_pair)
        for number, (label, run) in enumerate(runs.items())
    ]
    traces += limit_lines(runs, "limit", [run.min_distance for run in runs.values()])
    caption = "The nearest pair along the true paths, between samples too."
    return time_chart(runs, "closest", "Closest approach", caption, traces, title={"text": "m"}, rangemode="tozero")


def _budget_chart(runs: Runs) -> Chart:
    """Return the chart of budgets. Its lines belong to one agent, since a budget says nothing about another's cap."""
    traces = []
    in_legend = set()
    for number, (label, run) in enumerate(runs.items()):
        above_cap = run.series["budget"] - run.series["cap"]
        moved_most = _largest(run.series["measured_update"])
        agents = np.where((above_cap > 0).any(axis=1), _largest(above_cap), moved_most)

        for line in _budget_lines(run):
            values = run.series[line.key]
            chosen = select_agents(values, agents)
            style: Trace = {
                "line": {"dash": line.dash},
                "legendgroup": line.key,
                "showlegend": line.key not in in_legend,
            }
            in_legend.add(line.key)
            if len(runs) > 1:
                hover = f"%{{y}} m at %{{x}} s, %{{text}}<extra>{line.name}, {escape_label(label)}</extra>"
                traces.append(line_trace(run, chosen, line.name, colour(number), agents, hovertemplate=hover, **style))
            else:
                traces.append(line_trace(run, chosen, line.name, line.colour, agents, meta="fleet", **style))
            if has_agent_lines(runs):
                traces += [
                    line_trace(run, values[:, agent], line.name, line.colour, meta=agent, visible=False, **style)
                    for agent in range(run.size)
                ]

    title = "Budget, cap and measured update"
    caption = "Of the chosen agent; else one over its cap, or the one whose plan moved most."
    if any(_has_hyperplanes(run) for run in runs.values()):
        title = "Budget, hyperplanes and measured update"
        caption += " A plan may move by its budget, but towards a neighbour only as far as their hyperplane."

    yaxis: dict[str, Any] = {"title": {"text": "m"}}
    top = max(_budget_axis_top(run) for run in runs.values())
    if top:
        yaxis["range"] = [-0.04 * top, 1.1 * top]
    return time_chart(runs, "budget", title, caption, traces, **yaxis)


def _has_hyperplanes(run: RunHistory) -> bool:
    return bool(run.problem.scheme.hyperplane_edges().any())


def _budget_lines(run: RunHistory) -> list[_BudgetLine]:
    """Return the lines that suit a run's budget scheme. With hyperplanes, only edges other than distance set a cap."""
    if not _has_hyperplanes(run):
        return [_BUDGET, _UPDATE, _CAP]
    if run.problem.coupling.further_edges:
        return [_BUDGET, _UPDATE, _CAP, _HYPERPLANE._replace(name="nearest hyperplane or edge")]
    return [_BUDGET, _UPDATE, _HYPERPLANE]


def _budget_axis_top(run: RunHistory) -> float:
    """Return a height that shows every budget and update, and as much of the caps as leaves those readable."""

    def largest_value(line: _BudgetLine) -> float:
        values = run.series[line.key]
        return values[np.isfinite(values)].max(initial=0)

    needed = max(largest_value(_BUDGET), largest_value(_UPDATE))
    return float(np.clip(largest_value(_CAP), needed, _MAX_CAP_SHOWN * needed))


def _quantity_chart(runs: Runs, quantity: ChartedQuantity) -> Chart:
    has_floor = quantity.tracking_floor > 0 and any(run.is_tracking.any() for run in runs.values())
    traces = []
    for number, (label, run) in enumerate(runs.items()):
        values = run.series[quantity.key] * quantity.scale
        if has_floor:
            values = np.maximum(values, quantity.tracking_floor)
        if has_agent_lines(runs):
            traces += [
                line_trace(run, values[:, agent], name, colour(agent), legendgroup=f"agent {agent}")
                for agent, name in enumerate(run.names)
            ]
        else:
            worst = _largest(-values if quantity.least_is_worst else values)
            traces.append(line_trace(run, select_agents(values, worst), label, colour(number), worst))
    if quantity.limit:
        limit_name, level = quantity.limit
        traces += limit_lines(runs, limit_name, [level(run) * quantity.scale for run in runs.values()])

    caption = quantity.caption
    if not has_agent_lines(runs):
        caption += " The worst agent at each step."
    if has_floor:
        caption += f" Smaller values are drawn at {quantity.tracking_floor:g} {quantity.unit}."
    yaxis: dict[str, Any] = {"type": "log", "dtick": 1} if quantity.log or has_floor else {"rangemode": "tozero"}
    return time_chart(runs, quantity.key, quantity.title, caption, traces, title={"text": quantity.unit}, **yaxis)


def _largest(values: Array) -> Indices:
    """Return the agent with the largest value in each step. NaN ranks below every number, even -∞."""
    return np.nan_to_num(values, nan=-np.inf, neginf=-np.finfo(float).max).argmax(axis=1)
