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
    """One figure of ours. `basis` says whether a constant is a bound or an estimate."""

    key: str
    label: str
    ours: float | None
    basis: str = ""

    @property
    def paper(self) -> float | None:
        """The paper's figure, if it gives one."""
        return PUBLISHED.get(self.key)


def run_tables(flights: dict[str, StudyRun]) -> dict[str, list[TableRow]]:
    """By title."""
    size = "fleet_step_time", "mean_iterations", "min_shift_reserve", "final_position_error", "certified"
    return {
        "Main case": _main(flights),
        "Boundary case": _boundary(flights),
        "Five seeds": _seeds([flights[f"seed_{seed}"] for seed in SEEDS]),
        "Network size": [
            *_rows(flights["main_adaptive"], "three_agents", "Three agents", *size),
            *_rows(flights["six_agents"], "six_agents", "Six-agent ring", *size),
        ],
    }


def _rows(flight: StudyRun, key: str, label: str, *columns: str) -> list[TableRow]:
    figures = flight.summary | {
        "mean_iterations": flight.reported("iterations").mean(),
        "fleet_step_time": np.median(flight.reported("step_time").sum(axis=1)),
    }
    return [TableRow(f"{key}.{column}", f"{label}: {_LABELS[column]}", figures[column]) for column in columns]


def _saving(flights: dict[str, StudyRun], column: str, run: str, baseline: str) -> float:
    return 100 * (1 - flights[run].summary[column] / flights[baseline].summary[column])


def _terminal_residuals(flight: StudyRun) -> Array:
    """The largest V_f - c at the ends of the accepted plans, and the largest successor and decrease residuals there."""
    residuals = []
    for agent in range(flight.formation.size):
        terminal, ends = goal_terminal(flight.formation.problem, agent), flight.plans.states[:, agent, -1]
        after, inputs = terminal.extend(ends)
        stage = quadratic_cost(terminal, terminal.state_weights, ends, inputs)
        decrease = terminal.value(after) - terminal.value(ends) + stage
        residuals.append([terminal.excess(ends), terminal.excess(after), decrease])
    return np.max(residuals, axis=(0, 2))


def _main(flights: dict[str, StudyRun]) -> list[TableRow]:
    columns = "mean_budget", "mean_iterations", "final_position_error", "final_attitude_error", "min_shift_reserve"
    rows, adaptive = [], flights["main_adaptive"]
    for rule in ("adaptive", "windowed", "fixed", "trajectory_only"):
        label = rule.replace("_", "-").capitalize()
        rows += _rows(flights[f"main_{rule}"], f"main_{rule}", label, *columns, "certified")
    for rule in ("windowed", "fixed"):
        saving = _saving(flights, "mean_budget", "main_adaptive", f"main_{rule}")
        rows.append(TableRow(f"main.saving_on_{rule}", f"Adaptive: mean budget below {rule}, %", saving))
    iterations = flights["main_slsqp"].reported("iterations").mean()
    return [
        *rows,
        TableRow("main.terminal_residual", "Adaptive: largest terminal-set residual", _terminal_residuals(adaptive)[0]),
        TableRow("main.displacement", "Adaptive: largest full-state update χ", adaptive.displacements.max()),
        TableRow("main.execution_error", "Adaptive: largest one-step error, m", adaptive.summary["max_tracking_error"]),
        TableRow("main.slsqp_iterations", "Adaptive, solved by SLSQP: mean iterations", iterations),
    ]


def _boundary(flights: dict[str, StudyRun]) -> list[TableRow]:
    columns = "mean_budget", "min_shift_reserve", "mean_cost", "final_position_error"
    rows, fixed = [], flights["boundary_fixed"]
    for rule in ("adaptive", "fixed"):
        rows += _rows(flights[f"boundary_{rule}"], f"boundary_{rule}", rule.capitalize(), *columns)
    saving = _saving(flights, "mean_cost", "boundary_adaptive", "boundary_fixed")
    above = (fixed.reported("budget") > fixed.reported("cap")).any(axis=1).sum()
    rows.append(TableRow("boundary.cost_saving", "Adaptive: mean cost below fixed, %", saving))
    rows.append(TableRow("boundary.steps_above_cap", "Fixed: steps with a budget above its cap", above))
    for rule in ("adaptive", "fixed"):
        key, label = f"rejected_{rule}", f"{rule.capitalize()}, solver rejected at step {REJECTED_STEP}"
        flight = flights[key]
        passed = (flight.reported("certified") & (flight.reported("source") == "shift"))[REJECTED_STEP].all()
        rows.append(TableRow(f"{key}.fallback_certified", f"{label}: shift passes", passed))
        rows += _rows(flight, key, label, "certified_steps", "final_position_error")
    return rows


def _range_margin(flight: StudyRun) -> float:
    coupling, states = flight.formation.problem.coupling, flight.states.swapaxes(0, 1)
    (edge,) = (edge for edge in coupling.edges if edge.name == "max_distance")
    return -max(
        edge.value_at(states[[i]], states[others], i, others).max() for i, others in enumerate(coupling.neighbours)
    )


def _seeds(flights: list[StudyRun]) -> list[TableRow]:
    inside, successor, decrease = np.max([_terminal_residuals(flight) for flight in flights], axis=0)
    certified, reserves, errors = (
        [flight.summary[name] for flight in flights]
        for name in ("certified", "min_shift_reserve", "final_position_error")
    )
    return [
        TableRow("seeds.certified", f"Seeds {', '.join(map(str, SEEDS))}: all certified", all(certified)),
        TableRow("seeds.range_margin", "Least communication margin, m", min(map(_range_margin, flights))),
        TableRow("seeds.min_shift_reserve", "Least shift reserve", min(reserves)),
        TableRow("seeds.terminal_residual", "Largest terminal-set residual", inside),
        TableRow("seeds.successor_residual", "Largest successor residual", successor),
        TableRow("seeds.decrease_residual", "Largest decrease residual", decrease),
        TableRow("seeds.final_position_error", "Largest final position error, m", max(errors)),
    ]
