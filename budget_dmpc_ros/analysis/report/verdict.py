"""What the page says first about a run."""

from typing import Any

from budget_dmpc_ros.analysis.report.history import History
from budget_dmpc_ros.record.tally import MOST_EVENTS


def verdict(run: History) -> dict[str, Any]:
    """The verdict, the main figures, and the lists that explain them, as plain text."""
    summary, formation = run.summary, run.formation
    scenario, unfinished = formation.scenario, not summary["finished"]
    first = f"The first {MOST_EVENTS} "
    lists = {
        "The record": run.doubts,
        first + "failures" if len(summary["failures"]) >= MOST_EVENTS else "Failures": summary["failures"],
        "Stuck": [f"{name}: {why}" for name, why in summary["stuck"].items()],
        first + "notes" if len(summary["notes"]) >= MOST_EVENTS else "Notes": summary["notes"],
    }
    return {
        "certified": summary["certified"],
        "word": "Certified" if summary["certified"] else "Not finished" if unfinished else "Not certified",
        "reason": f"{summary['certified_steps']:,} of {summary['steps']:,} recorded steps passed every check."
        + " The run did not finish, and so has no certificate." * unfinished
        + " The record is in doubt." * bool(run.doubts)
        + " Not all agents arrived." * (not summary["arrived"]),
        "setting": f"{formation.size} agent{'s' * (formation.size > 1)}, {run.time[-1]:.6g} s, "
        f"{scenario.plant.model} plant, {scenario.controller.budget.rule} budget",
        "figures": [
            ("Arrival", _amount(summary["arrival_time"], "s"), f"{len(summary['stuck'])} stuck"),
            ("Closest approach", _amount(summary["min_distance"], "m"), f"limit {scenario.coupling.min_distance:g} m"),
            ("Δv", _amount(summary["mean_delta_v"], "m/s"), "mean of the agents"),
            (
                "Step time, p99",
                _amount(summary["step_ms"]["p99"], "ms"),
                f"deadline {1e3 * formation.sample_time:g} ms",
            ),
            ("Fallbacks", f"{summary['fallbacks']:,}", f"{summary['missed_deadlines']:,} missed deadlines"),
            ("Missed packets", f"{summary['missed_packets']:,}", f"{summary['refused_packets']:,} refused"),
        ],
        "lists": {title: lines for title, lines in lists.items() if lines},
    }


def _amount(value: float | None, unit: str) -> str:
    return "none" if value is None else f"{float(f'{value:.4g}'):g} {unit}"
