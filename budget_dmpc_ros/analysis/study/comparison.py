"""The whole study as tables, and the paper's claims judged on them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from budget_dmpc_ros.analysis.study.bounds import StabilityConstants, value_bounds
from budget_dmpc_ros.analysis.study.dissipation import DissipationTerms, decompose
from budget_dmpc_ros.analysis.study.radius import analytic_radius
from budget_dmpc_ros.analysis.study.runs import StudyRun, fly_all
from budget_dmpc_ros.analysis.study.tables import TableRow, run_tables
from budget_dmpc_ros.analysis.study.verification import TerminalVerification, goal_terminal, verify_terminal
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.scenario.derived.settings import resolved_value

IDENTITY_TOLERANCE = 1e-12
TARGET_RADIUS = 0.1  # r_b, for the design condition


@dataclass(frozen=True)
class Study:
    """The results of reproducing the numerical study of the paper by Zhang et al., on which this package is based.

    Attributes:
        runs: Every run, by name.
        verification, dissipation, bounds: The analyses of the run `main_adaptive`.
    """

    runs: dict[str, StudyRun]
    verification: TerminalVerification
    dissipation: DissipationTerms
    bounds: StabilityConstants

    def tables(self) -> dict[str, list[TableRow]]:
        """Return every table, by title."""
        problem = self.runs["main_adaptive"].formation.problem
        return run_tables(self.runs) | {
            "Terminal verification": _verification_rows(self.verification),
            "Analytic terminal radius": _radius_rows(problem),
            "Dissipation": _dissipation_rows(self.dissipation),
            "Constants and ultimate bounds": [
                *_constant_rows(problem.coupling.names, self.bounds),
                *_ultimate_bound_rows(self.bounds, self.dissipation),
            ],
        }

    def claims(self) -> dict[str, bool]:
        """Return each claim that must hold whatever the starts are, and whether it does."""
        rows = itertools.chain.from_iterable(run_tables(self.runs).values())
        verdicts_agree = all(row.ours == row.paper for row in rows if isinstance(row.paper, bool))
        identity_holds = self.dissipation.identity_error.max() < IDENTITY_TOLERANCE
        value_dissipates = (self.dissipation.residual <= 0).all()
        packets_are_bounded = (self.dissipation.packet_term <= self.bounds.packet_bound).all()
        return {
            "Runs and fallbacks are certified exactly where the paper's are": verdicts_agree,
            "No sample violates a terminal check": not self.verification.violations,
            f"The identity error is below {IDENTITY_TOLERANCE:g}": bool(identity_holds),
            "ΔV + α - d_num ≤ 0 at every transition": bool(value_dissipates),
            "The packet term is at most Σ C_j χ_j at every transition": bool(packets_are_bounded),
        }


def run_study(folder: Path) -> Study:
    """Fly and analyse everything. The runs are recorded under `folder`."""
    runs = fly_all(folder)
    main = runs["main_adaptive"]
    dissipation = decompose(main)
    least_budget = resolved_value(main.formation.scenario.controller.budget.floor)
    verification = verify_terminal(main.formation.problem, main.formation.weights, least_budget)
    return Study(runs, verification, dissipation, value_bounds(main, dissipation))


def _verification_rows(result: TerminalVerification) -> list[TableRow]:
    conditions = result.assumption | result.stricter
    residual = {name: condition.residual for name, condition in conditions.items()}
    return [
        TableRow("terminal.samples", "Joint samples", result.samples),
        TableRow("terminal.violations", "Samples that violate a check", result.violations),
        TableRow("terminal.successor_residual", "Largest successor residual", residual["invariance"]),
        TableRow("terminal.decrease_residual", "Largest decrease residual", residual["decrease"]),
        TableRow("terminal.range_reserve", "Least communication reserve, m", -residual["max_distance"]),
        TableRow("terminal.attitude_reserve", "Least relative-attitude reserve, rad", -residual["max_relative_angle"]),
        TableRow("terminal.saturated", "Agent samples with saturated acceleration", result.saturated),
    ]


def _radius_rows(problem: TightenedProblem) -> list[TableRow]:
    """Return the rows of the agent whose analytic radius is least."""
    radii = [analytic_radius(goal_terminal(problem, agent)) for agent in range(len(problem.limits))]
    least = min(radii, key=lambda result: result.radius)
    return [
        TableRow("radius.remainder", "Remainder constant c_φ", least.remainder, "bound"),
        TableRow("radius.root", "Largest r with a r + b r² ≤ 2.5 λ_min(W)", least.root, "bound"),
        TableRow("radius.unsaturated", "Radius within which the law is not clipped", least.unsaturated, "exact"),
        TableRow("radius.radius", "Analytic radius", least.radius, "bound"),
        TableRow("radius.level", "Largest level c inside that radius", least.level, "bound"),
        TableRow("radius.extent", "Furthest point of the terminal set in use", least.extent, "exact"),
    ]


def _dissipation_rows(terms: DissipationTerms) -> list[TableRow]:
    return [
        TableRow("dissipation.transitions", "Transitions", len(terms.alpha)),
        TableRow("dissipation.packet_term", "Largest packet term", terms.packet_term.max()),
        TableRow("dissipation.zeta", "Largest ζ", terms.zeta.max()),
        TableRow("dissipation.disturbance", "Largest d_num", terms.disturbance.max()),
        TableRow("dissipation.identity_error", "Largest identity error", terms.identity_error.max()),
        TableRow("dissipation.residual", "Largest ΔV + α - d_num", terms.residual.max()),
    ]


def _constant_rows(names: Sequence[str], bounds: StabilityConstants) -> list[TableRow]:
    rows = []
    for agent, name in enumerate(names):
        rows += [
            TableRow(f"bounds.cost.{name}", f"{name}: Σ_i L_ij of the costs", bounds.cost[agent], "bound"),
            TableRow(f"bounds.shift.{name}", f"{name}: shift constant c_S", bounds.shift[agent], "sampled estimate"),
            TableRow(f"bounds.constant.{name}", f"{name}: C_j", bounds.constants[agent], "sampled estimate"),
        ]
    return rows


def _ultimate_bound_rows(bounds: StabilityConstants, terms: DissipationTerms) -> list[TableRow]:
    lyapunov = bounds.lyapunov
    measured_disturbance = float(terms.disturbance.max())
    threshold = lyapunov.decrease_threshold(measured_disturbance)
    measured_bound = lyapunov.ultimate_bound(measured_disturbance)
    ultimate_bound = lyapunov.ultimate_bound(bounds.disturbance)
    max_disturbance = lyapunov.max_disturbance(TARGET_RADIUS)
    mean_alpha_bound = terms.value[0] / len(terms.alpha) + np.mean(terms.disturbance)

    estimate = "estimate from this run"
    return [
        TableRow("bounds.decay", "a, with α ≥ a ‖e‖²", lyapunov.decay, "bound"),
        TableRow("bounds.lower", "Lower c, with V ≥ c ‖e‖²", lyapunov.lower, "bound"),
        TableRow("bounds.upper", "Upper c, with V ≤ c ‖e‖²", lyapunov.upper, estimate),
        TableRow("bounds.threshold", "Strict-decrease threshold from d_num", threshold, estimate),
        TableRow("bounds.ultimate_measured", "Ultimate bound on ‖e‖ from d_num", measured_bound, estimate),
        TableRow("bounds.disturbance", "d = Σ C_j max χ_j + max ζ", bounds.disturbance, estimate),
        TableRow("bounds.ultimate", "Ultimate bound on ‖e‖ from d", ultimate_bound, estimate),
        TableRow("bounds.allowance", f"Largest d for an ultimate bound of {TARGET_RADIUS}", max_disturbance, estimate),
        TableRow("bounds.final_error", "‖e‖ after the last step", bounds.errors[-1], "this run"),
        TableRow("bounds.mean_alpha", "Mean α", terms.alpha.mean(), "this run"),
        TableRow("bounds.mean_alpha_bound", "Its bound, V(0) / T + mean d_num", mean_alpha_bound, "this run"),
    ]
