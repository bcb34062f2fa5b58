"""Fallbacks and faults: a row for each kind, a bar for each spell."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.charts import BINS, Runs, figure
from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.analysis.report.style import BAD, INK, WARNING, colour, literal
from budget_dmpc_ros.analysis.report.thinning import intervals

MOST_NAMED = 6
_FAILURES = (
    AgentEvent.UNCERTIFIED
    | AgentEvent.MISSING_FROM_RECORD
    | AgentEvent.THRUST_CUT
    | AgentEvent.EVADING
    | AgentEvent.NO_MEASUREMENT
    | AgentEvent.OFF_PLAN
)
_ALWAYS = AgentEvent.UNCERTIFIED | AgentEvent.FALLBACK  # their rows are shown even when empty
Bar = tuple[str, str, float, float, str]  # row, colour, start, end, text


def timeline(runs: Runs) -> dict[str, Any]:
    """The chart. In an overlay each run has its own lane in every row."""
    bars = {label: [*_suffered(run), *_scripted(run)] for label, run in runs.items()}
    used = dict.fromkeys(bar[0] for found in bars.values() for bar in found)
    rows = list(
        dict.fromkeys([*(_row(event) for event in AgentEvent if event & _ALWAYS or _row(event) in used), *used])
    )
    lane, traces = 0.7 / len(runs), []
    for number, (label, found) in enumerate(bars.items()):
        tints = [colour(number) if len(runs) > 1 else bar[1] for bar in found]
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": literal(label),
                "y": [rows.index(bar[0]) for bar in found],
                "base": [round(bar[2], 6) for bar in found],
                "x": [round(bar[3] - bar[2], 6) for bar in found],
                "hovertext": [literal(f"{row}, from {start:.6g} s: {text}") for row, _, start, _, text in found],
                "hoverinfo": "text",
                "width": lane,
                "offset": number * lane - 0.35,
                "marker": {"color": tints, "line": {"color": tints, "width": 1}},  # the outline keeps one step visible
            }
        )
    caption = "Hover over a bar for the agents." if used else "There were none."
    axis = {"tickvals": list(range(len(rows))), "ticktext": rows, "range": [len(rows) - 0.5, -0.5]}
    chart = figure(runs, "timeline", "Fallbacks and faults", caption, traces, **axis, zeroline=False, fixedrange=True)
    chart["layout"] |= {"showlegend": False, "barmode": "overlay", "height": 70 + len(rows) * (18 + 6 * len(runs))}
    chart["layout"]["margin"]["l"] = 160
    return chart


def _row(event: AgentEvent) -> str:
    return str(event.name).lower().replace("_", " ")


def _suffered(run: RunHistory) -> Iterator[Bar]:
    for event in AgentEvent:
        happens = (run.events & event).astype(bool)
        for first, last in intervals(happens.any(axis=1), BINS):
            within = happens[first : last + 1]
            names = [run.names[agent] for agent in np.flatnonzero(within.any(axis=0))]
            who = ", ".join(names[:MOST_NAMED])
            if len(names) > MOST_NAMED:
                who += f" and {len(names) - MOST_NAMED} more"
            start, end = float(run.time[first]), float(run.time[last]) + run.sample_time
            text = f"{who}, in {within.any(axis=1).sum()} of {len(within)} steps"
            yield _row(event), BAD if event & _FAILURES else WARNING, start, end, text


def _scripted(run: RunHistory) -> Iterator[Bar]:
    """What the scenario ordered, as far as the run went."""
    scenario, step, end = run.scenario, run.sample_time, float(run.time[-1])
    faults = scenario.faults
    ordered = [
        *(("injected crash", crash.time, crash.duration, crash.node) for crash in faults.crashes),
        *(("injected partition", cut.time, cut.duration, ", ".join(cut.nodes)) for cut in faults.partitions),
        *(("operator's write-off", word.time, step, word.agent) for word in faults.write_offs),
        *(("injected push", push.time, step, push.agent) for push in faults.pushes),
        *(("injected sensor fault", fault.time, fault.duration, fault.agent or "all") for fault in faults.sensor),
        *(("injected vehicle fault", fault.time, fault.duration, fault.agent or "all") for fault in faults.vehicle),
        *(("injected rejection", at * step, step, "every new candidate") for at in faults.reject_solver_at),
        *(("goal change", change.time, step, change.agent) for change in scenario.goal_changes),
    ]
    if faults.packet_loss or faults.delay or faults.latency or faults.duplication:
        text = f"loss {faults.packet_loss:g}, delay up to {faults.delay:g} s, duplication {faults.duplication:g}"
        text += f", latency {faults.latency:g} s" if faults.latency else ""
        ordered.insert(0, ("injected link faults", faults.after, None, text))
    for row, start, duration, text in ordered:
        if start <= end:
            yield row, INK, start, end if duration is None else min(start + duration, end), text
