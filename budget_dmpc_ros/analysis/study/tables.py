"""The tables of the closed-loop runs."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.study.published import PUBLISHED
from budget_dmpc_ros.analysis.study.runs import REJECTED_STEP, SEEDS, StudyRun
from budget_dmpc_ros.analysis.study.verification import goal_terminal, quadratic_cost
from budget_dmpc_ros.geometry.vectors import Array

_LABELS = {
    "mean_budget": "mean budget, m",
    "mean_iterations": "mean solver iterations",
    "mean_cost": "mean cost",
    "final_position_error": "final position error, m",
    "final_attitude_error": "final attitude error, rad",
    "min_shift_reserve": "least shift reserve",
    "fleet_step_time": "all agents' work a step, s",
    "certified": "certified",
    "certified_steps": "certified steps",
}


class TableRow(NamedTuple):
    """One row of the study's tables: a figure that was computed here, to be shown beside the paper's.

    Attributes:
        key: The figure's key in study.json and in `PUBLISHED`.
        label: Its description.
        ours: Its value here.
        basis: For a constant, whether it is a bound or an estimate.
    """

    key: str
    label: str
    ours: float | None
    basis: str = ""

    @property
    def paper(self) -> float | None:
        """The paper's figure, if it gives one."""
        return PUBLISHED.get(self.key)


def run_tables(runs: dict[str, StudyRun]) -> dict[str, list[TableRow]]:
    """Return the tables of the runs, by title."""
    return {
        "Main case": _main_case_rows(runs),
        "Boundary case": [*_boundary_case_rows(runs), *_fallback_rows(runs)],
        "Five seeds": _seed_rows([runs[f"seed_{seed}"] for seed in SEEDS]),
        "Network size": _network_size_rows(runs),
    }


def _main_case_rows(runs: dict[str, StudyRun]) -> list[TableRow]:
    columns = ("mean_budget", "mean_iterations", "final_position_error", "final_attitude_error", "min_shift_reserve")
    rows = []
    for rule in ("adaptive", "windowed", "fixed", "trajectory_only"):
        label = rule.replace("_", "-").capitalize()
        rows += _summary_rows(runs[f"main_{rule}"], f"main_{rule}", label, *columns, "certified")

    adaptive = runs["main_adaptive"]
    for rule in ("windowed", "fixed"):
        saving = _percent_saved("mean_budget", adaptive, baseline=runs[f"main_{rule}"])
        rows.append(TableRow(f"main.saving_on_{rule}", f"Adaptive: mean budget below {rule}, %", saving))

    terminal_residual, _, _ = _terminal_residuals(adaptive)
    slsqp_iterations = runs["main_slsqp"].reported("iterations").mean()
    return [
        *rows,
        TableRow("main.terminal_residual", "Adaptive: largest terminal-set residual", terminal_residual),
        TableRow("main.displacement", "Adaptive: largest full-state update χ", adaptive.displacements.max()),
        TableRow("main.execution_error", "Adaptive: largest one-step error, m", adaptive.summary["max_tracking_error"]),
        TableRow("main.slsqp_iterations", "Adaptive, solved by SLSQP: mean iterations", slsqp_iterations),
    ]


def _boundary_case_rows(runs: dict[str, StudyRun]) -> list[TableRow]:
    columns = ("mean_budget", "min_shift_reserve", "mean_cost", "final_position_error")
    adaptive = runs["boundary_adaptive"]
    fixed = runs["boundary_fixed"]
    saving = _percent_saved("mean_cost", adaptive, baseline=fixed)
    steps_above_cap = (fixed.reported("budget") > fixed.reported("cap")).any(axis=1).sum()
    return [
        *_summary_rows(adaptive, "boundary_adaptive", "Adaptive", *columns),
        *_summary_rows(fixed, "boundary_fixed", "Fixed", *columns),
        TableRow("boundary.cost_saving", "Adaptive: mean cost below fixed, %", saving),
        TableRow("boundary.steps_above_cap", "Fixed: steps with a budget above its cap", steps_above_cap),
    ]


def _fallback_rows(runs: dict[str, StudyRun]) -> list[TableRow]:
    """Return the rows of the runs in which the solver's answer is rejected once, so that the shift is flown."""
    rows = []
    for rule in ("adaptive", "fixed"):
        key = f"rejected_{rule}"
        label = f"{rule.capitalize()}, solver rejected at step {REJECTED_STEP}"
        run = runs[key]
        flew_certified_shift = run.reported("certified") & (run.reported("source") == "shift")
        shift_passes = flew_certified_shift[REJECTED_STEP].all()
        rows.append(TableRow(f"{key}.fallback_certified", f"{label}: shift passes", shift_passes))
        rows += _summary_rows(run, key, label, "certified_steps", "final_position_error")
    return rows


def _seed_rows(runs: list[StudyRun]) -> list[TableRow]:
    all_certified = all(run.summary["certified"] for run in runs)
    range_margin = min(_range_margin(run) for run in runs)
    least_reserve = min(run.summary["min_shift_reserve"] for run in runs)
    largest_error = max(run.summary["final_position_error"] for run in runs)
    membership, successor, decrease = np.max([_terminal_residuals(run) for run in runs], axis=0)
    return [
        TableRow("seeds.certified", f"Seeds {', '.join(map(str, SEEDS))}: all certified", all_certified),
        TableRow("seeds.range_margin", "Least communication margin, m", range_margin),
        TableRow("seeds.min_shift_reserve", "Least shift reserve", least_reserve),
        TableRow("seeds.terminal_residual", "Largest terminal-set residual", membership),
        TableRow("seeds.successor_residual", "Largest successor residual", successor),
        TableRow("seeds.decrease_residual", "Largest decrease residual", decrease),
        TableRow("seeds.final_position_error", "Largest final position error, m", largest_error),
    ]


def _network_size_rows(runs: dict[str, StudyRun]) -> list[TableRow]:
    columns = ("fleet_step_time", "mean_iterations", "min_shift_reserve", "final_position_error", "certified")
    return [
        *_summary_rows(runs["main_adaptive"], "three_agents", "Three agents", *columns),
        *_summary_rows(runs["six_agents"], "six_agents", "Six-agent ring", *columns),
    ]


def _summary_rows(run: StudyRun, key: str, label: str, *columns: str) -> list[TableRow]:
    """Return a row for each of some figures of a run. The `key` and the `label` are the prefixes of the rows' own."""
    figures = run.summary | {
        "mean_iterations": run.reported("iterations").mean(),
        "fleet_step_time": np.median(run.reported("step_time").sum(axis=1)),
    }
    return [TableRow(f"{key}.{column}", f"{label}: {_LABELS[column]}", figures[column]) for column in columns]


def _percent_saved(figure: str, run: StudyRun, *, baseline: StudyRun) -> float:
    return 100 * (1 - run.summary[figure] / baseline.summary[figure])


def _terminal_residuals(run: StudyRun) -> Array:
    """Return the largest V_f - c at the ends of a run's plans, and the largest successor and decrease residuals."""
    residuals = []
    for agent in range(run.formation.size):
        terminal = goal_terminal(run.formation.problem, agent)
        ends = run.plans.states[:, agent, -1]
        successors, inputs = terminal.extend(ends)
        stage_costs = quadratic_cost(terminal, terminal.state_weights, ends, inputs)
        decrease = terminal.value(successors) - terminal.value(ends) + stage_costs
        residuals.append([terminal.excess(ends), terminal.excess(successors), decrease])
    return np.max(residuals, axis=(0, 2))


def _range_margin(run: StudyRun) -> float:
    """Return the least by which any two neighbours stayed within `max_distance`, in metres."""
    coupling = run.formation.problem.coupling
    (edge,) = (edge for edge in coupling.edges if edge.name == "max_distance")
    paths = run.states.swapaxes(0, 1)
    largest_values = [
        edge.value_at(paths[[agent]], paths[neighbours], agent, neighbours).max()
        for agent, neighbours in enumerate(coupling.neighbours)
    ]
    return -max(largest_values)
