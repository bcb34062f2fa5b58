"""The charts of flights between orbits: the paths in two planes, the burns, and the Δv against the least possible."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.style import AXES, OBJECT, colour, escape_label, rounded_numbers
from budget_dmpc_ros.analysis.report.traces import (
    TIME_DIGITS,
    Chart,
    Runs,
    Trace,
    limit_lines,
    line_trace,
    run_colour,
    select_agents,
    time_chart,
)
from budget_dmpc_ros.geometry.vectors import Array, Indices

MAX_PATH_POINTS = 1500
MAX_BURNS = 150  # that are marked on one path

_SMALLEST_BURN_FRACTION = 0.02  # of a run's largest burn, for a burn to be marked
_SMALLEST_BURN = 1e-9  # m/s, below which a burn is only rounding

_AXIS_NAMES = ("radial", "along-track", "cross-track")
_RADIAL = 0
_ALONG_TRACK = 1
_CROSS_TRACK = 2


def orbit_charts(runs: Runs) -> list[Chart]:
    """Return the charts of orbits, or none if no run's plans end on an orbit."""
    if not any(run.problem.orbits for run in runs.values()):
        return []
    return [
        _plane_chart(runs, "in_plane", _ALONG_TRACK),
        _plane_chart(runs, "cross_plane", _CROSS_TRACK),
        _burns_chart(runs),
        _delta_v_chart(runs),
    ]


def _plane_chart(runs: Runs, key: str, axis: int) -> Chart:
    """Return a chart of the paths, with the radial axis upwards and another `axis` across."""
    traces: list[Trace] = []
    for number, run in enumerate(runs.values()):
        traces += _plane_traces(run, axis, overlay_number=number if len(runs) > 1 else None)

    caption = "Rings are starts, dots burns, and crosses objects."
    yaxis: dict[str, Any] = {"title": {"text": "radial, m"}}
    if axis == _CROSS_TRACK:
        caption += " A path that keeps off another here is clear of it however they drift."
        yaxis["scaleanchor"] = "x"
    elif any(run.problem.chart.stretch for run in runs.values()):
        caption += " The along-track axis follows the curve of the orbit."

    chart = time_chart(runs, key, f"Radial and {_AXIS_NAMES[axis]}", caption, traces, **yaxis)
    chart["layout"]["xaxis"] |= {"range": None, "title": {"text": f"{_AXIS_NAMES[axis]}, m", "standoff": 4}}
    chart["plane"] = True  # tells the page that the horizontal axis is not time
    return chart


def _plane_traces(run: RunHistory, axis: int, overlay_number: int | None) -> Iterator[Trace]:
    """Yield one run's paths, starts and burns. In an overlay, all agents have the colour of the run's number."""

    def points(body: int, frames: Indices, name: str, **style: Any) -> Trace:
        return {
            "type": "scatter",
            "mode": "markers",
            "name": escape_label(name),
            "showlegend": False,
            "hovertemplate": "%{x} m, %{y} m at %{customdata} s",
            "x": rounded_numbers(run.chart_positions[frames, body, axis]),
            "y": rounded_numbers(run.chart_positions[frames, body, _RADIAL]),
            "customdata": rounded_numbers(run.time[frames], TIME_DIGITS),
            **style,
        }

    frames = np.unique(np.linspace(0, len(run.time) - 1, MAX_PATH_POINTS).astype(int))
    burn_sizes = np.abs(run.burns).sum(axis=-1)
    for agent, name in enumerate(run.names):
        tint = colour(agent if overlay_number is None else overlay_number)
        group: Trace = {"legendgroup": f"agent {agent}"} if overlay_number is None else {}
        burn_frames = _largest_burns(burn_sizes, agent)
        yield points(agent, frames, name, line={"color": tint, "width": 1.4}, mode="lines", **group)
        yield points(agent, burn_frames, f"{name} burns", marker={"color": tint, "size": 6}, **group)
        yield points(agent, frames[:1], f"{name} starts", marker=_start_marker(tint, "circle-open"), **group)

    for body, name in enumerate(run.problem.objects.names, start=run.size):
        yield points(body, frames, name, line={"color": OBJECT, "width": 1}, mode="lines")
        yield points(body, frames[:1], name, marker=_start_marker(OBJECT, "x"))


def _largest_burns(sizes: Array, agent: int) -> Indices:
    """Return the steps of an agent's burns that are worth marking, the largest first. `sizes` is (T, N), in m/s."""
    threshold = max(_SMALLEST_BURN_FRACTION * sizes.max(), _SMALLEST_BURN)
    frames = np.flatnonzero(sizes[:, agent] > threshold)
    return frames[np.argsort(-sizes[frames, agent])[:MAX_BURNS]]


def _start_marker(tint: str, symbol: str) -> dict[str, Any]:
    return {"color": tint, "size": 11, "symbol": symbol}


def _burns_chart(runs: Runs) -> Chart:
    traces = []
    for number, run in enumerate(runs.values()):
        style: Trace = {"line": {"shape": "hv"}, "showlegend": number == 0}
        for axis, name in enumerate(_AXIS_NAMES):
            burns = 1e3 * run.burns[..., axis]  # mm/s
            agents = np.abs(burns).argmax(axis=1)
            largest = line_trace(run, select_agents(burns, agents), name, AXES[axis], agents, **style)
            traces.append(largest)
            if len(runs) == 1:
                largest["meta"] = "fleet"
                traces += [
                    line_trace(run, burns[:, agent], name, AXES[axis], meta=agent, visible=False, **style)
                    for agent in range(run.size)
                ]
    caption = "The Δv of each sample along each axis: the chosen agent's, or the largest of any."
    return time_chart(runs, "burns", "Burns", caption, traces, title={"text": "mm/s"})


def _delta_v_chart(runs: Runs) -> Chart:
    traces = [
        line_trace(run, run.series["delta_v_axes"].sum(axis=1), label, run_colour(runs, number))
        for number, (label, run) in enumerate(runs.items())
    ]
    if all("least_delta_v" in run.summary for run in runs.values()):
        traces += limit_lines(runs, "least", [run.summary["least_delta_v"] for run in runs.values()])
    caption = "Summed over agents and axes. The least is for the file's goals, with nothing in the way."
    return time_chart(runs, "fuel", "The fleet's Δv", caption, traces, title={"text": "m/s"}, rangemode="tozero")
