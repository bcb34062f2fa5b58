"""The paper's three figures. They are drawn without pyplot, so that no display or global state is touched."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubplotParams
from matplotlib.ticker import MaxNLocator

from budget_dmpc_ros.analysis.study.comparison import Study
from budget_dmpc_ros.analysis.study.runs import StudyRun
from budget_dmpc_ros.geometry.vectors import norm

# Several rules fly the same path, so their markers nest and none hides another.
_RULE_STYLES: dict[str, dict[str, Any]] = {
    "adaptive": {"color": "#0072B2", "marker": "o", "markersize": 3.5, "zorder": 4},
    "windowed": {"color": "#009E73", "marker": "s", "markersize": 6, "linestyle": "--", "fillstyle": "none"},
    "fixed": {"color": "#D55E00", "marker": "D", "markersize": 8, "linestyle": "-.", "fillstyle": "none"},
    "trajectory_only": {"color": "#555555", "marker": "+", "markersize": 13, "linestyle": ":"},
}
_AGENT_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C9")  # no red, which is the goal's


def main_case(study: Study) -> Figure:
    """Draw the budget, position error and shift reserve under the four rules, and the adaptive run's dissipation."""
    margins = SubplotParams(left=0.08, bottom=0.08, right=0.98, top=0.98, wspace=0.27, hspace=0.22)
    figure = Figure((9, 6.5), subplotpars=margins)
    *rule_panels, value_panel = figure.subplots(2, 2).ravel()
    _compare_rules(rule_panels, {rule: study.runs[f"main_{rule}"] for rule in _RULE_STYLES})

    terms = study.dissipation
    value_panel.plot(np.diff(terms.value), label=r"$\Delta V$", **_RULE_STYLES["adaptive"])
    value_panel.plot(terms.disturbance - terms.alpha, "k--", label=r"$-\alpha + d^{\mathrm{num}}$")
    _label_axes(value_panel, "Change of value, adaptive rule")
    value_panel.legend(loc="lower right")
    return figure


def boundary_case(study: Study) -> Figure:
    """Draw the budget, position error and shift reserve under the adaptive rule and the uncapped fixed rule."""
    margins = SubplotParams(left=0.07, bottom=0.14, right=0.99, top=0.96, wspace=0.3)
    figure = Figure((11, 3.6), subplotpars=margins)
    runs = {rule: study.runs[f"boundary_{rule}"] for rule in ("adaptive", "fixed")}
    _compare_rules(list(figure.subplots(1, 3)), runs)
    return figure


def trajectories(study: Study) -> Figure:
    """Draw the position errors of the three-agent and the six-agent run, in space and as norms."""
    margins = SubplotParams(left=0.0, bottom=0.06, right=0.98, top=0.95, wspace=0.25, hspace=0.25)
    figure = Figure((10, 8.5), subplotpars=margins)
    _draw_position_errors(figure, 0, study.runs["main_adaptive"], "Three agents")
    _draw_position_errors(figure, 1, study.runs["six_agents"], "Six-agent ring")
    return figure


FIGURES = {"main_case": main_case, "boundary_case": boundary_case, "trajectories": trajectories}


def _draw_position_errors(figure: Figure, row: int, run: StudyRun, title: str) -> None:
    """Fill one row of a figure of two by two panels."""
    space_panel = figure.add_subplot(2, 2, 2 * row + 1, projection="3d")
    norm_panel = figure.add_subplot(2, 2, 2 * row + 2)
    for agent, name in enumerate(run.formation.names):
        path = run.position_errors[:, agent]
        colour = _AGENT_COLOURS[agent]
        space_panel.plot(*path.T, ".-", color=colour)
        space_panel.plot(*path[:1].T, "o", color=colour)
        space_panel.plot(*path[-1:].T, "s", color=colour, markersize=11, fillstyle="none")
        norm_panel.plot(norm(path), ".-", color=colour, label=name)

    space_panel.plot([0], [0], [0], "r*", markersize=10, zorder=10)
    space_panel.set(title=f"{title}: ● start, □ end, ★ goal", xlabel="$e_x$, m", ylabel="$e_y$, m", zlabel="$e_z$, m")
    space_panel.locator_params(nbins=4)
    _label_axes(norm_panel, "Position error, m")
    norm_panel.legend(ncol=2)


def _compare_rules(panels: list[Axes], runs: dict[str, StudyRun]) -> None:
    """Fill three panels with the budget, the position error and the shift reserve of each rule's run."""
    budget_panel, position_panel, reserve_panel = panels
    for rule, run in runs.items():
        style: dict[str, Any] = _RULE_STYLES[rule] | {"linewidth": 1.2, "markeredgewidth": 0.8}
        position_panel.semilogy(norm(run.position_errors).mean(axis=1), label=rule.replace("_", "-"), **style)
        if not run.formation.problem.scheme.uncertifiable_reason:
            budget_panel.plot(run.reported("budget").mean(axis=1), **style)
            reserve_panel.plot(run.reported("shift_reserve").min(axis=1), **style)

    budget_panel.set_ylim(bottom=0)
    reserve_panel.axhline(0, color="black", linewidth=0.8)
    _label_axes(budget_panel, r"Mean announced budget $\rho$, m")
    _label_axes(position_panel, "Mean position error, m")
    _label_axes(reserve_panel, r"Shift reserve $\mathcal{R}$")
    position_panel.legend(labelspacing=0.8)


def _label_axes(panel: Axes, quantity: str) -> None:
    panel.set(xlabel="Step", ylabel=quantity)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.grid(alpha=0.3)
