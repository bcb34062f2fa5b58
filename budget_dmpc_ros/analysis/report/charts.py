"""The charts over time, as Plotly figures.

A trace whose `meta` is an agent's index, or "fleet", is shown in that view only.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.style import BAD, GRID, INK, colour, literal, numbers
from budget_dmpc_ros.analysis.report.thinning import extreme_indices
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.geometry.vectors import Array, Indices

BINS = 400
MAX_AGENT_LINES = 12  # agents that get a line each
Trace = dict[str, Any]
Runs = dict[str, RunHistory]


@dataclass(frozen=True)
class ChartedQuantity:
    """One of a history's series, which is drawn for each agent or for the worst."""

    key: str
    title: str
    caption: str
    unit: str
    scale: float = 1.0
    least_is_worst: bool = False
    limit: tuple[str, Callable[[RunHistory], float]] | None = None
    log: bool = False
    optional: bool = False  # it has no chart unless it has a value other than zero


_LOOKS = {"budget": (INK, "dash"), "measured_update": (colour(0), "solid"), "cap": (colour(1), "dot")}
_WALL_LOOK = colour(2), "dashdot"
_TRACKING = "From the measured state to the plan."
QUANTITIES = (
    ChartedQuantity("shift_reserve", "Reserve", "The least left on any edge; there is none while no neighbour is near.", "m",
             least_is_worst=True),
    ChartedQuantity("step_time", "Step time", "All of an agent's work in one sample.", "ms", scale=1e3,
             limit=("deadline", lambda run: run.sample_time), log=True),
    ChartedQuantity("goal_distance", "Position error", "From the position to the present goal.", "m"),
    ChartedQuantity("goal_angle", "Attitude error", "From the attitude to the present goal.", "degrees", scale=180 / np.pi),
    ChartedQuantity("position_error", "Position tracking", _TRACKING, "mm", scale=1e3,
             limit=("bound", lambda run: run.terms.tracking.position + run.terms.tolerance)),
    ChartedQuantity("attitude_error", "Attitude tracking", _TRACKING, "degrees", scale=180 / np.pi,
             limit=("bound", lambda run: run.terms.tracking.attitude + run.terms.tolerance)),
    ChartedQuantity("delta_v", "Δv", "The commanded acceleration, summed over time.", "m/s"),
    ChartedQuantity("object_gap", "Objects", "Beyond the distance to be kept from the nearest, at each sample.", "m",
             least_is_worst=True, limit=("limit", lambda run: 0.0), optional=True),
    ChartedQuantity("latency", "Latency", "How long the others' packets have lately taken to come.", "ms", scale=1e3,
             optional=True),
)  # fmt: skip


def has_agent_lines(runs: Runs) -> bool:
    """Whether each agent gets its own lines."""
    return len(runs) == 1 and all(run.size <= MAX_AGENT_LINES for run in runs.values())


def charts(runs: Runs) -> list[dict[str, Any]]:
    """Every chart but the timeline."""
    shown = [
        q for q in QUANTITIES if not q.optional or any(np.nan_to_num(r.series[q.key]).any() for r in runs.values())
    ]
    budget = [_budget(runs)] if any(isinstance(run.terms.scheme, BallBudget) for run in runs.values()) else []
    return [_closest(runs), *budget, *(_quantity(runs, quantity) for quantity in shown)]


def figure(runs: Runs, key: str, title: str, caption: str, traces: list[Trace], /, **yaxis: Any) -> dict[str, Any]:
    """A chart on the time axis that all share."""
    end = max(float(run.time[-1]) or run.sample_time for run in runs.values())
    axis = {"gridcolor": GRID, "zerolinecolor": "#c3cad6"}
    layout = {
        "margin": {"l": 62, "r": 14, "t": 30, "b": 40, "autoexpand": False},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "xaxis": {**axis, "range": [0, end], "title": {"text": "time, s", "standoff": 4}},
        "yaxis": {**axis, "exponentformat": "e", **yaxis},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "bgcolor": "rgba(0,0,0,0)"},
        "showlegend": True,
        "hovermode": "closest",
    }
    return {"key": key, "title": title, "caption": caption, "data": traces, "layout": layout}


def line(run: RunHistory, values: Array, name: str, tint: str, who: Indices | None = None, **more: Any) -> Trace:
    """`who` has, for each frame, the agent or the pair that the value belongs to."""
    kept, names = extreme_indices(values, BINS), run.names
    trace = {
        "type": "scatter",
        "mode": "lines",
        "name": literal(name),
        "x": numbers(run.time[kept], 9),
        "y": numbers(values[kept]),
        "line": {"color": tint, "width": 1.6, **more.pop("line", {})},
        "showlegend": False,
        "hoverlabel": {"namelength": -1},
    }
    known = np.pad(np.isfinite(values[kept]), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # a line does not show a point between two gaps
        trace |= {
            "mode": "lines+markers",
            "marker": {"size": np.where(alone, 4, 0).tolist(), "opacity": 1, "line": {"width": 0}},
        }
    if who is not None:
        trace["text"] = [literal(" and ".join(names[agent] for agent in np.atleast_1d(row))) for row in who[kept]]
    return trace | more


def limit_lines(runs: Runs, name: str, levels: list[float]) -> Iterator[Trace]:
    """One red line if the runs agree on a limit, else one in each run's colour."""
    agree, end = len(set(levels)) == 1, max(float(run.time[-1]) for run in runs.values())
    for number, level in enumerate(levels[:1] if agree else levels):
        yield {
            "type": "scatter",
            "mode": "lines",
            "name": f"{name} {level:.4g}",
            "x": [0, end],
            "y": [level, level],
            "line": {"color": BAD if agree else colour(number), "width": 1.3, "dash": "dash"},
        }


def _worst(values: Array, least: bool = False) -> Indices:
    return np.nan_to_num(-values if least else values, nan=-np.inf, neginf=-np.finfo(float).max).argmax(axis=1)


def _of(values: Array, who: Indices) -> Array:
    return values[np.arange(len(who)), who]


def _closest(runs: Runs) -> dict[str, Any]:
    traces = [
        line(run, run.closest, label, colour(number) if len(runs) > 1 else INK, run.closest_pair)
        for number, (label, run) in enumerate(runs.items())
    ]
    traces += limit_lines(runs, "limit", [run.limit for run in runs.values()])
    caption = "The nearest pair along the true paths, between samples too."
    return figure(runs, "closest", "Closest approach", caption, traces, title={"text": "m"}, rangemode="tozero")


def _budget_top(run: RunHistory) -> float:
    """Room for every budget and update, and for as much of the caps as leaves those readable."""
    budget, update, cap = (run.series[key][np.isfinite(run.series[key])] for key in _LOOKS)
    top = max(budget.max(initial=0), update.max(initial=0))
    return float(np.clip(cap.max(initial=0), top, 3 * top))


def _budget_lines(run: RunHistory) -> list[tuple[str, str, tuple[str, str]]]:
    """The key, name and look of each. Between walls only further edges set a cap."""
    lines = [(key, key.replace("_", " "), look) for key, look in _LOOKS.items()]
    if not run.terms.scheme.hyperplane_edges().any():
        return lines
    if run.terms.coupling.further_edges:
        return [*lines, ("shift_reserve", "nearest wall or edge", _WALL_LOOK)]
    return [*lines[:2], ("shift_reserve", "nearest wall", _WALL_LOOK)]


def _budget(runs: Runs) -> dict[str, Any]:
    """The lines always belong to one agent: one agent's budget says nothing about another's cap."""
    traces, top, listed = [], 0.0, set()
    for number, (label, run) in enumerate(runs.items()):
        excess, top = run.series["budget"] - run.series["cap"], max(top, _budget_top(run))
        who = np.where((excess > 0).any(axis=1), _worst(excess), _worst(run.series["measured_update"]))
        for key, name, (tint, dash) in _budget_lines(run):
            values = run.series[key]
            look: Trace = {"line": {"dash": dash}, "legendgroup": key, "showlegend": key not in listed}
            listed.add(key)
            if len(runs) > 1:
                hover = f"%{{y}} m at %{{x}} s, %{{text}}<extra>{name}, {literal(label)}</extra>"
                traces.append(line(run, _of(values, who), name, colour(number), who, hovertemplate=hover, **look))
                continue
            traces.append(line(run, _of(values, who), name, tint, who, meta="fleet", **look))
            for agent in range(run.size if has_agent_lines(runs) else 0):
                traces.append(line(run, values[:, agent], name, tint, meta=agent, visible=False, **look))
    caption = "Of the chosen agent; else one over its cap, or the one whose plan moved most."
    title = "Budget, cap and measured update"
    if any(run.terms.scheme.hyperplane_edges().any() for run in runs.values()):
        title = "Budget, walls and measured update"
        caption += " A plan may move by its budget, but towards a neighbour only as far as their wall."
    span = {"range": [-0.04 * top, 1.1 * top]} if top else {}
    return figure(runs, "budget", title, caption, traces, title={"text": "m"}, **span)


def _quantity(runs: Runs, quantity: ChartedQuantity) -> dict[str, Any]:
    traces, caption = [], quantity.caption
    for number, (label, run) in enumerate(runs.items()):
        values = run.series[quantity.key] * quantity.scale
        if has_agent_lines(runs):
            traces += [
                line(run, values[:, agent], name, colour(agent), legendgroup=f"agent {agent}")
                for agent, name in enumerate(run.names)
            ]
        else:
            who = _worst(values, quantity.least_is_worst)
            traces.append(line(run, _of(values, who), label, colour(number), who))
    if not has_agent_lines(runs):
        caption += " The worst agent at each step."
    yaxis: dict[str, Any] = {"type": "log", "dtick": 1} if quantity.log else {"rangemode": "tozero"}
    if quantity.limit:
        name, level = quantity.limit
        levels = [level(run) * quantity.scale for run in runs.values()]
        traces += limit_lines(runs, name, levels)
    return figure(runs, quantity.key, quantity.title, caption, traces, title={"text": quantity.unit}, **yaxis)
