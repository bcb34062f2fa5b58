"""The report's timeline of fallbacks and faults, with a row for each kind and a bar for each interval."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.analysis.report.style import BAD, INK, WARNING, colour, escape_label
from budget_dmpc_ros.analysis.report.thinning import intervals
from budget_dmpc_ros.analysis.report.traces import BINS, Chart, Runs, Trace, time_chart

MAX_AGENTS_NAMED = 6  # in the text of one bar

_FAILURES = (
    AgentEvent.UNCERTIFIED
    | AgentEvent.MISSING_FROM_RECORD
    | AgentEvent.THRUST_CUT
    | AgentEvent.EVADING
    | AgentEvent.NO_MEASUREMENT
    | AgentEvent.OFF_PLAN
)
_ALWAYS_SHOWN = AgentEvent.UNCERTIFIED | AgentEvent.FALLBACK  # their rows are shown even when empty
_ROW_FILL = 0.7  # the fraction of a row's height that its bars take


class _TimelineBar(NamedTuple):
    """One bar in the report's timeline: an interval, in seconds, during which a fault or a fallback lasted."""

    row: str
    colour: str
    start: float
    end: float
    text: str


def timeline_chart(runs: Runs) -> Chart:
    """Return the timeline. In an overlay, each run has its own lane in every row."""
    bars = {label: [*_recorded_bars(run), *_scripted_bars(run)] for label, run in runs.items()}
    used_rows = []
    for run_bars in bars.values():
        used_rows += [bar.row for bar in run_bars]
    event_rows = [_row_name(event) for event in AgentEvent if event & _ALWAYS_SHOWN or _row_name(event) in used_rows]
    rows = list(dict.fromkeys([*event_rows, *used_rows]))

    traces = [
        _bar_trace(label, run_bars, rows, lane=lane, lanes=len(runs))
        for lane, (label, run_bars) in enumerate(bars.items())
    ]
    yaxis = {
        "tickvals": list(range(len(rows))),
        "ticktext": rows,
        "range": [len(rows) - 0.5, -0.5],
        "zeroline": False,
        "fixedrange": True,
    }
    caption = "Hover over a bar for the agents." if used_rows else "There were none."
    chart = time_chart(runs, "timeline", "Fallbacks and faults", caption, traces, **yaxis)

    row_pixels = 18 + 6 * len(runs)
    chart["layout"] |= {"showlegend": False, "barmode": "overlay", "height": 70 + len(rows) * row_pixels}
    chart["layout"]["margin"]["l"] = 160
    return chart


def _bar_trace(label: str, bars: list[_TimelineBar], rows: list[str], *, lane: int, lanes: int) -> Trace:
    """Return one run's bars. In an overlay, all have the run's colour."""
    lane_height = _ROW_FILL / lanes
    colours = [colour(lane) if lanes > 1 else bar.colour for bar in bars]
    return {
        "type": "bar",
        "orientation": "h",
        "name": escape_label(label),
        "y": [rows.index(bar.row) for bar in bars],
        "base": [round(bar.start, 6) for bar in bars],
        "x": [round(bar.end - bar.start, 6) for bar in bars],
        "hovertext": [escape_label(f"{bar.row}, from {bar.start:.6g} s: {bar.text}") for bar in bars],
        "hoverinfo": "text",
        "width": lane_height,
        "offset": lane * lane_height - _ROW_FILL / 2,
        "marker": {"color": colours, "line": {"color": colours, "width": 1}},  # the border keeps one step visible
    }


def _row_name(event: AgentEvent) -> str:
    return str(event.name).lower().replace("_", " ")


def _recorded_bars(run: RunHistory) -> Iterator[_TimelineBar]:
    """Yield a bar for each interval in which an event happened to any agent."""
    for event in AgentEvent:
        happens = (run.events & event).astype(bool)
        for first, last in intervals(happens.any(axis=1), BINS):
            within = happens[first : last + 1]
            names = [run.names[agent] for agent in np.flatnonzero(within.any(axis=0))]
            agents = ", ".join(names[:MAX_AGENTS_NAMED])
            if len(names) > MAX_AGENTS_NAMED:
                agents += f" and {len(names) - MAX_AGENTS_NAMED} more"
            yield _TimelineBar(
                row=_row_name(event),
                colour=BAD if event & _FAILURES else WARNING,
                start=float(run.time[first]),
                end=float(run.time[last]) + run.sample_time,
                text=f"{agents}, in {within.any(axis=1).sum()} of {len(within)} steps",
            )


def _scripted_bars(run: RunHistory) -> Iterator[_TimelineBar]:
    """Yield a bar for each fault and goal change that the scenario ordered, as far as the run went."""
    run_end = float(run.time[-1])
    for row, start, duration, text in _scripted_events(run):
        if start <= run_end:
            end = run_end if duration is None else min(start + duration, run_end)
            yield _TimelineBar(row, INK, start, end, text)


def _scripted_events(run: RunHistory) -> Iterator[tuple[str, float, float | None, str]]:
    """Yield the row, start, duration and text of each event in the scenario. A duration of None never ends."""
    faults = run.scenario.faults
    sample_time = run.sample_time
    if faults.packet_loss or faults.delay or faults.latency or faults.duplication:
        text = f"loss {faults.packet_loss:g}, delay up to {faults.delay:g} s, duplication {faults.duplication:g}"
        if faults.latency:
            text += f", latency {faults.latency:g} s"
        yield "injected link faults", faults.after, None, text

    for crash in faults.crashes:
        yield "injected crash", crash.time, crash.duration, crash.node
    for partition in faults.partitions:
        yield "injected partition", partition.time, partition.duration, ", ".join(partition.nodes)
    for order in faults.write_offs:
        yield "operator's write-off", order.time, sample_time, order.agent
    for push in faults.pushes:
        yield "injected push", push.time, sample_time, push.agent
    for sensor_fault in faults.sensor:
        yield "injected sensor fault", sensor_fault.time, sensor_fault.duration, sensor_fault.agent or "all"
    for vehicle_fault in faults.vehicle:
        yield "injected vehicle fault", vehicle_fault.time, vehicle_fault.duration, vehicle_fault.agent or "all"
    for step in faults.reject_solver_at:
        yield "injected rejection", step * sample_time, sample_time, "every new candidate"
    for change in run.scenario.goal_changes:
        yield "goal change", change.time, sample_time, change.agent
