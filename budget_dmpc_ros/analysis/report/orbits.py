"""The charts of flights between orbits: the two planes, the burns, and the Δv against the least."""

from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.charts import Runs, Trace, figure, limit_lines, line
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.style import AXES, INK, OBJECT, colour, literal, numbers
from budget_dmpc_ros.geometry.vectors import Array

MOST_POINTS, MOST_BURNS = 1500, 150  # of one path
NOTICEABLE = 0.02  # of a run's largest burn
NAMES = "radial", "along-track", "cross-track"


def orbit_charts(runs: Runs) -> list[dict[str, Any]]:
    """None unless some of the `runs` coast."""
    if not any(run.terms.orbits for run in runs.values()):
        return []
    return [_plane(runs, "in_plane", 1), _plane(runs, "cross_plane", 2), _burns(runs), _spent(runs)]


def _plane(runs: Runs, key: str, across: int) -> dict[str, Any]:
    traces = []
    for number, run in enumerate(runs.values()):
        kept = np.unique(np.linspace(0, len(run.time) - 1, MOST_POINTS).astype(int))
        sizes = np.abs(run.burns).sum(axis=-1)
        for agent, name in enumerate(run.names):
            path, tint = run.chart_positions[:, agent], colour(agent if len(runs) == 1 else number)
            group: Trace = {"legendgroup": f"agent {agent}"} if len(runs) == 1 else {}
            burning = np.flatnonzero(sizes[:, agent] > max(NOTICEABLE * sizes.max(), 1e-9))
            burning = burning[np.argsort(-sizes[burning, agent])[:MOST_BURNS]]
            traces += [
                _points(run, path, kept, across, name, line={"color": tint, "width": 1.4}, mode="lines", **group),
                _points(run, path, burning, across, f"{name} burns", marker={"color": tint, "size": 6}, **group),
                _points(run, path, kept[:1], across, f"{name} starts", marker=_mark(tint, "circle-open"), **group),
            ]
        for thing, name in enumerate(run.terms.objects.names):
            path = run.chart_positions[:, run.size + thing]
            traces += [
                _points(run, path, kept, across, name, line={"color": OBJECT, "width": 1}, mode="lines"),
                _points(run, path, kept[:1], across, name, marker=_mark(OBJECT, "x")),
            ]
    caption = "Rings are starts, dots burns, and crosses objects."
    caption += " A path that keeps off another here is clear of it however they drift." if across == 2 else ""
    curved = any(run.terms.chart.stretch for run in runs.values())
    caption += " The along-track axis follows the curve of the orbit." if curved and across == 1 else ""
    same_scale = {"scaleanchor": "x"} if across == 2 else {}
    chart = figure(runs, key, f"Radial and {NAMES[across]}", caption, traces, title={"text": "radial, m"}, **same_scale)
    chart["layout"]["xaxis"] |= {"range": None, "title": {"text": f"{NAMES[across]}, m", "standoff": 4}}
    return chart | {"plane": True}


def _mark(tint: str, symbol: str) -> dict[str, Any]:
    return {"color": tint, "size": 11, "symbol": symbol}


def _points(run: RunHistory, path: Array, frames: np.ndarray, across: int, name: str, **look: Any) -> Trace:
    place = {
        "x": numbers(path[frames, across]),
        "y": numbers(path[frames, 0]),
        "customdata": numbers(run.time[frames], 9),
    }
    hover = "%{x} m, %{y} m at %{customdata} s"
    return (
        {"type": "scatter", "mode": "markers", "name": literal(name), "showlegend": False, "hovertemplate": hover}
        | place
        | look
    )


def _burns(runs: Runs) -> dict[str, Any]:
    traces = []
    for number, run in enumerate(runs.values()):
        for axis, name in enumerate(NAMES):
            burns = 1e3 * run.burns[..., axis]
            who, look = np.abs(burns).argmax(axis=1), dict[str, Any](line={"shape": "hv"}, showlegend=not number)
            view: Trace = {"meta": "fleet"} if len(runs) == 1 else {}
            traces.append(line(run, burns[np.arange(len(who)), who], name, AXES[axis], who, **look, **view))
            for agent in range(run.size if len(runs) == 1 else 0):
                traces.append(line(run, burns[:, agent], name, AXES[axis], meta=agent, visible=False, **look))
    caption = "The Δv of each sample along each axis: the chosen agent's, or the largest of any."
    return figure(runs, "burns", "Burns", caption, traces, title={"text": "mm/s"})


def _spent(runs: Runs) -> dict[str, Any]:
    traces = [
        line(run, run.series["delta_v_axes"].sum(axis=1), label, colour(number) if len(runs) > 1 else INK)
        for number, (label, run) in enumerate(runs.items())
    ]
    if all("least_delta_v" in run.summary for run in runs.values()):
        traces += limit_lines(runs, "least", [run.summary["least_delta_v"] for run in runs.values()])
    caption = "Summed over agents and axes. The least is for the file's goals, with nothing in the way."
    return figure(runs, "fuel", "The fleet's Δv", caption, traces, title={"text": "m/s"}, rangemode="tozero")
