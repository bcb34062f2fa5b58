"""The parts that all charts share: lines, limits and layout, as the dictionaries that Plotly reads.

The page has a view of the fleet, and one of each agent. A trace whose `meta` is an agent's index, or "fleet", is shown
in that view only. A trace in the legend group "agent N" is shown in the fleet's view and in agent N's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.style import BAD, GRID, INK, ZERO_LINE, colour, escape_label, rounded_numbers
from budget_dmpc_ros.analysis.report.thinning import MAX_MARKED_PHASES, extreme_indices
from budget_dmpc_ros.geometry.vectors import Array, Indices

BINS = 400  # into which a long run is divided for drawing
TIME_DIGITS = 9  # significant digits, enough to tell any two samples apart

Trace = dict[str, Any]
Chart = dict[str, Any]
Runs = dict[str, RunHistory]  # by label. Several runs are overlaid.


def time_chart(runs: Runs, key: str, title: str, caption: str, traces: list[Trace], /, **yaxis: Any) -> Chart:
    """Return a chart on the time axis that all share. The `key` is its element's id, and `yaxis` is Plotly's."""
    end = max(float(run.time[-1]) or run.sample_time for run in runs.values())
    axis = {"gridcolor": GRID, "zerolinecolor": ZERO_LINE}
    layout = {
        "margin": {"l": 62, "r": 14, "t": 30, "b": 40, "autoexpand": False},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "xaxis": {**axis, "range": [0, end], "title": {"text": "time, s", "standoff": 4}},
        "yaxis": {**axis, "exponentformat": "e", **yaxis},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "bgcolor": "rgba(0,0,0,0)"},
        "showlegend": True,
        "hovermode": "closest",
        "shapes": _phase_lines(runs),
    }
    return {"key": key, "title": title, "caption": caption, "data": traces, "layout": layout}


def _phase_lines(runs: Runs) -> list[dict[str, Any]]:
    """Return a dotted line at the beginning of each phase. An overlay has none, since its runs' phases differ."""
    if len(runs) > 1:
        return []
    (run,) = runs.values()
    style = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": INK, "width": 1, "dash": "dot"}}
    times = run.time[run.phase_frames[:MAX_MARKED_PHASES]].tolist()
    return [{**style, "x0": time, "x1": time} for time in times]


def line_trace(
    run: RunHistory, values: Array, name: str, line_colour: str, agents: Indices | None = None, **options: Any
) -> Trace:
    """Return a line over time, thinned so that it keeps its extremes.

    Args:
        run: Gives the times and the agents' names.
        values: One for each step. NaN leaves a gap.
        name: The line's label.
        line_colour: A CSS colour.
        agents: For each step, the agent or the pair that the value belongs to, which is shown on hovering.
        options: Further keys of the trace. Those under `line` are merged with the line's own.
    """
    kept = extreme_indices(values, BINS)
    trace = {
        "type": "scatter",
        "mode": "lines",
        "name": escape_label(name),
        "x": rounded_numbers(run.time[kept], TIME_DIGITS),
        "y": rounded_numbers(values[kept]),
        "line": {"color": line_colour, "width": 1.6, **options.pop("line", {})},
        "showlegend": False,
        "hoverlabel": {"namelength": -1},
    }

    # A line does not show a point between two gaps, so such a point gets a dot.
    is_known = np.pad(np.isfinite(values[kept]), 1)
    is_isolated = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    if is_isolated.any():
        trace["mode"] = "lines+markers"
        trace["marker"] = {"size": np.where(is_isolated, 4, 0).tolist(), "opacity": 1, "line": {"width": 0}}

    if agents is not None:
        trace["text"] = [_names(run, np.atleast_1d(row)) for row in agents[kept]]
    return trace | options


def limit_lines(runs: Runs, name: str, levels: list[float]) -> Iterator[Trace]:
    """Yield a level line for each run's limit, in the run's colour, or one red line if all have the same."""
    end = max(float(run.time[-1]) for run in runs.values())
    is_shared = len(set(levels)) == 1
    for number, level in enumerate(levels[:1] if is_shared else levels):
        yield {
            "type": "scatter",
            "mode": "lines",
            "name": f"{name} {level:.4g}",
            "x": [0, end],
            "y": [level, level],
            "line": {"color": BAD if is_shared else colour(number), "width": 1.3, "dash": "dash"},
        }


def run_colour(runs: Runs, number: int) -> str:
    """Return the colour of a line that stands for a whole run."""
    return colour(number) if len(runs) > 1 else INK


def select_agents(values: Array, agents: Indices) -> Array:
    """Return, from values by step and agent, that of one chosen agent in each step."""
    return values[np.arange(len(agents)), agents]


def _names(run: RunHistory, agents: Indices) -> str:
    return escape_label(" and ".join(run.names[agent] for agent in agents))
