"""What the page says first about a run."""

from typing import Any

from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.record.statistics import MAX_EVENTS, describe_remaining_agents

REFUSALS = "Why agents would not fly"


def verdict(run: RunHistory) -> dict[str, Any]:
    """The verdict, the main figures, and the lists that explain them, as plain text."""
    summary, scenario, unfinished = run.summary, run.scenario, not run.summary["finished"]
    first = f"The first {MAX_EVENTS} "
    lists = {
        "The record": run.record_problems,
        "Constraints that this page has not checked": run.unchecked,
        REFUSALS: run.refusals,
        "Sensors and vehicles": summary["alarms"],
        first + "failures" if len(summary["failures"]) >= MAX_EVENTS else "Failures": summary["failures"],
        "Objects": [
            f"{name}: closest approach {_amount(distance, 'm')}, limit {limit:g} m"
            for (name, distance), limit in zip(
                summary["objects"].items(), run.terms.objects.distances.min(axis=0), strict=True
            )
        ],
        "Stuck": [f"{name}: {why}" for name, why in summary["stuck"].items()],
        first + "notes" if len(summary["notes"]) >= MAX_EVENTS else "Notes": summary["notes"],
    }
    return {
        "certified": summary["certified"],
        "word": "Certified" if summary["certified"] else "Not finished" if unfinished else "Not certified",
        "reason": _reason(run),
        "setting": f"{run.size} {'agent' if run.size == 1 else 'agents'}, {run.time[-1]:.6g} s, "
        f"{scenario.plant.model} plant, {scenario.controller.budget.rule} budget",
        "figures": [
            ("Arrival", _amount(summary["arrival_time"], "s"), f"{len(summary['stuck'])} stuck"),
            ("Closest approach", _amount(summary["min_distance"], "m"), f"limit {run.limit:g} m"),
            _fuel(summary),
            (
                "Step time, p99",
                _amount(summary["step_ms"]["p99"], "ms"),
                f"deadline {1e3 * run.sample_time:g} ms",
            ),
            ("Fallbacks", f"{summary['fallbacks']:,}", f"{summary['missed_deadlines']:,} missed deadlines"),
            ("Missed packets", f"{summary['missed_packets']:,}", f"{summary['refused_packets']:,} refused"),
        ],
        "lists": {title: lines for title, lines in lists.items() if lines},
    }


def refused(refusals: list[str]) -> dict[str, Any]:
    """The same of a run that has no step."""
    reason = "Nothing was flown, and so nothing is certified."
    return {
        "certified": False,
        "word": "Not armed",
        "reason": reason,
        "setting": "",
        "figures": [],
        "lists": {REFUSALS: refusals},
    }


def _fuel(summary: dict[str, Any]) -> tuple[str, str, str]:
    if not (least := summary.get("least_delta_v")):
        return "Δv", _amount(summary["mean_delta_v"], "m/s"), "mean of the agents"
    return (
        "Δv",
        _amount(summary["delta_v_axes"], "m/s"),
        f"in all; {summary['delta_v_axes'] / least:.2f} times the least",
    )


def _reason(run: RunHistory) -> str:
    summary = run.summary
    sentences = [f"{summary['certified_steps']:,} of {summary['steps']:,} recorded steps passed every check."]
    if not summary["finished"]:
        sentences.append("The run did not finish, and so has no certificate.")
    if run.unchecked:
        sentences.append("For the user's own constraints, that is the record's word; audit --allow-plugins checks it.")
    if run.record_problems:
        sentences.append("The record is in doubt.")
    if summary["written_off"]:
        sentences.append(f"Written off: {', '.join(summary['written_off'])}; {describe_remaining_agents(summary)}.")
    elif not summary["arrived"]:
        sentences.append("Not all agents arrived.")
    return " ".join(sentences)


def _amount(value: float | None, unit: str) -> str:
    return "none" if value is None else f"{float(f'{value:.4g}'):g} {unit}"
