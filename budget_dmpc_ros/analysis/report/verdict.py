"""The panel at the top of the report, which gives a run's verdict and main figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.record.error_totals import ERROR_KEYS
from budget_dmpc_ros.record.statistics import MAX_EVENTS, describe_remaining_agents

_REFUSALS_TITLE = "Why agents would not fly"

# A figure's name, its value with the unit, and a note.
_Figure = tuple[str, str, str]


@dataclass(frozen=True)
class VerdictPanel:
    """The plain text at the top of the report for one run: whether it is certified, why, and its main figures.

    Attributes:
        certified: Whether the run is certified.
        headline: The verdict, in a word or two.
        reason: The sentences that explain it.
        setting: The fleet, the duration, the plant and the budget rule.
        figures: The main figures.
        agent_errors: By agent, its reference error and then its formation error. Each is an rms and a largest
            distance, and an rms and a largest angle.
        lists: Failures, notes and the like, by title. None is empty.
    """

    certified: bool
    headline: str
    reason: str
    setting: str
    figures: list[_Figure]
    agent_errors: dict[str, list[str]]
    lists: dict[str, list[str]]


def verdict_panel(run: RunHistory) -> VerdictPanel:
    """Return the panel of a run that was flown."""
    if run.summary["certified"]:
        headline = "Certified"
    elif run.summary["finished"]:
        headline = "Not certified"
    else:
        headline = "Not finished"

    agents = "1 agent" if run.size == 1 else f"{run.size} agents"
    plant = run.scenario.plant.model
    rule = run.scenario.controller.budget.rule
    return VerdictPanel(
        certified=run.summary["certified"],
        headline=headline,
        reason=_reason(run),
        setting=f"{agents}, {run.time[-1]:.6g} s, {plant} plant, {rule} budget",
        figures=_figures(run),
        agent_errors=_agent_errors(run),
        lists=_lists(run),
    )


def unflown_panel(refusals: list[str]) -> VerdictPanel:
    """Return the panel of a run that has no step, because agents refused to fly."""
    return VerdictPanel(
        certified=False,
        headline="Not armed",
        reason="Nothing was flown, and so nothing is certified.",
        setting="",
        figures=[],
        agent_errors={},
        lists={_REFUSALS_TITLE: refusals},
    )


def _reason(run: RunHistory) -> str:
    summary = run.summary
    sentences = [f"{summary['certified_steps']:,} of {summary['steps']:,} recorded steps passed every check."]
    if not summary["finished"]:
        sentences.append("The run did not finish, and so has no certificate.")
    if run.unchecked:
        sentences.append(
            "For the user's own constraints, this page trusts the record; audit --allow-plugins checks them."
        )
    if run.record_problems:
        sentences.append("The record is damaged or inconsistent.")
    if summary["written_off"]:
        sentences.append(f"Written off: {', '.join(summary['written_off'])}; {describe_remaining_agents(summary)}.")
    elif not summary["arrived"]:
        sentences.append("Not all agents arrived.")
    return " ".join(sentences)


def _figures(run: RunHistory) -> list[_Figure]:
    summary = run.summary
    return [
        ("Arrival", _with_unit(summary["arrival_time"], "s"), f"{len(summary['stuck'])} stuck"),
        ("Closest approach", _with_unit(summary["min_distance"], "m"), f"limit {run.min_distance:g} m"),
        *_error_figures(run),
        _delta_v_figure(summary),
        ("Step time, p99", _with_unit(summary["step_ms"]["p99"], "ms"), f"deadline {1e3 * run.sample_time:g} ms"),
        ("Fallbacks", f"{summary['fallbacks']:,}", f"{summary['missed_deadlines']:,} missed deadlines"),
        ("Missed packets", f"{summary['missed_packets']:,}", f"{summary['refused_packets']:,} refused"),
    ]


def _error_figures(run: RunHistory) -> Iterator[_Figure]:
    """Yield the fleet's errors, if any goal is tracked. Otherwise they only measure how long the manoeuvre is."""
    if not run.is_tracking.any():
        return
    for key in ERROR_KEYS:
        figures = run.summary[key]
        if figures["rms_position"] is not None:
            name = key.replace("_", " ").capitalize()
            angle = figures["rms_attitude"]
            note = "rms" if angle is None else f"and {_angle_text(angle)}, rms"
            yield name, _distance_text(figures["rms_position"]), note


def _agent_errors(run: RunHistory) -> dict[str, list[str]]:
    """Return the cells of each agent's row in the table of errors, if any goal is tracked."""
    if not run.is_tracking.any():
        return {}
    rows = {}
    for name, agent in run.summary["agents"].items():
        rows[name] = [cell for key in ERROR_KEYS for cell in _error_cells(agent[key])]
    return rows


def _error_cells(figures: dict[str, Any]) -> list[str]:
    distances = [_distance_text(figures[name]) for name in ("rms_position", "max_position")]
    angles = [_angle_text(figures[name]) for name in ("rms_attitude", "max_attitude")]
    return distances + angles


def _distance_text(metres: float | None) -> str:
    return _with_unit(1e3 * metres, "mm") if metres is not None and metres < 1 else _with_unit(metres, "m")


def _angle_text(radians: float | None) -> str:
    return "none" if radians is None else f"{math.degrees(radians):.2f}°"


def _delta_v_figure(summary: dict[str, Any]) -> _Figure:
    least = summary.get("least_delta_v")
    if not least:
        return "Δv", _with_unit(summary["mean_delta_v"], "m/s"), "mean of the agents"
    spent = summary["delta_v_axes"]
    return "Δv", _with_unit(spent, "m/s"), f"in all; {spent / least:.2f} times the least"


def _lists(run: RunHistory) -> dict[str, list[str]]:
    summary = run.summary
    object_limits = run.problem.objects.distances.min(axis=0)
    objects = [
        f"{name}: closest approach {_with_unit(distance, 'm')}, limit {limit:g} m"
        for (name, distance), limit in zip(summary["objects"].items(), object_limits, strict=True)
    ]
    lists = {
        "The record": run.record_problems,
        "Constraints that this page has not checked": run.unchecked,
        _REFUSALS_TITLE: run.refusals,
        "Sensors and vehicles": summary["alarms"],
        _event_title(summary, "failures"): summary["failures"],
        "Objects": objects,
        "Stuck": [f"{name}: {reason}" for name, reason in summary["stuck"].items()],
        _event_title(summary, "notes"): summary["notes"],
    }
    return {title: lines for title, lines in lists.items() if lines}


def _event_title(summary: dict[str, Any], kind: str) -> str:
    """Return the title of the failures or the notes, which says so if the list may have been cut short."""
    return f"The first {MAX_EVENTS} {kind}" if len(summary[kind]) >= MAX_EVENTS else kind.capitalize()


def _with_unit(value: float | None, unit: str) -> str:
    if value is None:
        return "none"
    rounded = float(f"{value:.4g}")
    return f"{rounded:g} {unit}"
