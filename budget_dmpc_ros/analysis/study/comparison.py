"""The whole study as tables, and the paper's claims judged on them."""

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
    """The runs, and the analyses of the main adaptive one."""

    flights: dict[str, StudyRun]
    verification: TerminalVerification
    dissipation: DissipationTerms
    bounds: StabilityConstants

    def tables(self) -> dict[str, list[TableRow]]:
        """By title."""
        terms = self.flights["main_adaptive"].formation.problem
        return run_tables(self.flights) | {
            "Terminal verification": _verification(self.verification),
            "Analytic terminal radius": _radius(terms),
            "Dissipation": _dissipation(self.dissipation),
            "Constants and ultimate bounds": _bounds(terms.coupling.names, self.bounds, self.dissipation),
        }

    def claims(self) -> dict[str, bool]:
        """What must hold whatever the starts are, and whether it does."""
        rows, dissipation = [row for table in run_tables(self.flights).values() for row in table], self.dissipation
        claims = {
            "Runs and fallbacks are certified exactly where the paper's are": all(
                row.ours == row.paper for row in rows if isinstance(row.paper, bool)
            ),
            "No sample violates a terminal check": not self.verification.violations,
            f"The identity error is below {IDENTITY_TOLERANCE:g}": dissipation.identity_error.max()
            < IDENTITY_TOLERANCE,
            "ΔV + α - d_num ≤ 0 at every transition": (dissipation.residual <= 0).all(),
            "The packet term is at most Σ C_j χ_j at every transition": (
                dissipation.packet_term <= self.bounds.packet_bound
            ).all(),
        }
        return {claim: bool(holds) for claim, holds in claims.items()}


def run_study(folder: Path) -> Study:
    """Fly and analyse everything. The runs are recorded under `folder`."""
    flights = fly_all(folder)
    main = flights["main_adaptive"]
    dissipation = decompose(main)
    floor = resolved_value(main.formation.scenario.controller.budget.floor)
    verification = verify_terminal(main.formation.problem, main.formation.weights, floor)
    return Study(flights, verification, dissipation, value_bounds(main, dissipation))


def _verification(result: TerminalVerification) -> list[TableRow]:
    residual = {name: finding.residual for name, finding in (result.assumption | result.stricter).items()}
    return [
        TableRow("terminal.samples", "Joint samples", result.samples),
        TableRow("terminal.violations", "Samples that violate a check", result.violations),
        TableRow("terminal.successor_residual", "Largest successor residual", residual["invariance"]),
        TableRow("terminal.decrease_residual", "Largest decrease residual", residual["decrease"]),
        TableRow("terminal.range_reserve", "Least communication reserve, m", -residual["max_distance"]),
        TableRow("terminal.attitude_reserve", "Least relative-attitude reserve, rad", -residual["max_relative_angle"]),
        TableRow("terminal.saturated", "Agent samples with saturated acceleration", result.saturated),
    ]


def _radius(terms: TightenedProblem) -> list[TableRow]:
    """Of the agent whose radius is least."""
    radii = (analytic_radius(goal_terminal(terms, agent)) for agent in range(len(terms.limits)))
    least = min(radii, key=lambda found: found.radius)
    return [
        TableRow("radius.remainder", "Remainder constant c_φ", least.remainder, "bound"),
        TableRow("radius.root", "Largest r with a r + b r² ≤ 2.5 λ_min(W)", least.root, "bound"),
        TableRow("radius.unsaturated", "Radius within which the law is not clipped", least.unsaturated, "exact"),
        TableRow("radius.radius", "Analytic radius", least.radius, "bound"),
        TableRow("radius.level", "Largest level c inside that radius", least.level, "bound"),
        TableRow("radius.extent", "Furthest point of the terminal set in use", least.extent, "exact"),
    ]


def _dissipation(parts: DissipationTerms) -> list[TableRow]:
    return [
        TableRow("dissipation.transitions", "Transitions", len(parts.alpha)),
        TableRow("dissipation.packet_term", "Largest packet term", parts.packet_term.max()),
        TableRow("dissipation.zeta", "Largest ζ", parts.zeta.max()),
        TableRow("dissipation.disturbance", "Largest d_num", parts.disturbance.max()),
        TableRow("dissipation.identity_error", "Largest identity error", parts.identity_error.max()),
        TableRow("dissipation.residual", "Largest ΔV + α - d_num", parts.residual.max()),
    ]


def _bounds(names: Sequence[str], bounds: StabilityConstants, parts: DissipationTerms) -> list[TableRow]:
    rows, comparison, measured = [], bounds.comparison, float(parts.disturbance.max())
    for agent, name in enumerate(names):
        rows += [
            TableRow(f"bounds.cost.{name}", f"{name}: Σ_i L_ij of the costs", bounds.cost[agent], "bound"),
            TableRow(f"bounds.shift.{name}", f"{name}: shift constant c_S", bounds.shift[agent], "sampled estimate"),
            TableRow(f"bounds.constant.{name}", f"{name}: C_j", bounds.constants[agent], "sampled estimate"),
        ]
    run, estimate = "this run", "estimate from this run"
    average = parts.value[0] / len(parts.alpha) + np.mean(parts.disturbance)
    allowance = comparison.max_disturbance(TARGET_RADIUS)
    return [
        *rows,
        TableRow("bounds.decay", "a, with α ≥ a ‖e‖²", comparison.decay, "bound"),
        TableRow("bounds.lower", "Lower c, with V ≥ c ‖e‖²", comparison.lower, "bound"),
        TableRow("bounds.upper", "Upper c, with V ≤ c ‖e‖²", comparison.upper, estimate),
        TableRow("bounds.threshold", "Strict-decrease threshold from d_num", comparison.threshold(measured), estimate),
        TableRow(
            "bounds.ultimate_measured", "Ultimate bound on ‖e‖ from d_num", comparison.ultimate(measured), estimate
        ),
        TableRow("bounds.disturbance", "d = Σ C_j max χ_j + max ζ", bounds.disturbance, estimate),
        TableRow("bounds.ultimate", "Ultimate bound on ‖e‖ from d", comparison.ultimate(bounds.disturbance), estimate),
        TableRow("bounds.allowance", f"Largest d for an ultimate bound of {TARGET_RADIUS}", allowance, estimate),
        TableRow("bounds.final_error", "‖e‖ after the last step", bounds.errors[-1], run),
        TableRow("bounds.mean_alpha", "Mean α", parts.alpha.mean(), run),
        TableRow("bounds.mean_alpha_bound", "Its bound, V(0) / T + mean d_num", average, run),
    ]
