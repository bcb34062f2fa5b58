"""The paper's three figures, drawn without pyplot, so that no display or global state is touched."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubplotParams
from matplotlib.ticker import MaxNLocator

from budget_dmpc_ros.analysis.study.comparison import Study
from budget_dmpc_ros.analysis.study.runs import StudyRun
from budget_dmpc_ros.geometry.vectors import norm

# Several rules fly the same path, so their markers nest and none hides another.
_STYLES: dict[str, dict[str, Any]] = {
    "adaptive": {"color": "#0072B2", "marker": "o", "markersize": 3.5, "zorder": 4},
    "windowed": {"color": "#009E73", "marker": "s", "markersize": 6, "linestyle": "--", "fillstyle": "none"},
    "fixed": {"color": "#D55E00", "marker": "D", "markersize": 8, "linestyle": "-.", "fillstyle": "none"},
    "trajectory_only": {"color": "#555555", "marker": "+", "markersize": 13, "linestyle": ":"},
}


def main_case(study: Study) -> Figure:
    """Budget, position error and shift reserve under the four rules, and the adaptive run's dissipation."""
    figure, parts = Figure((9, 6.5), subplotpars=SubplotParams(0.08, 0.08, 0.98, 0.98, 0.27, 0.22)), study.dissipation
    *panels, last = figure.subplots(2, 2).ravel()
    _compare(panels, {rule: study.flights[f"main_{rule}"] for rule in _STYLES})
    last.plot(np.diff(parts.value), label=r"$\Delta V$", **_STYLES["adaptive"])
    last.plot(parts.disturbance - parts.alpha, "k--", label=r"$-\alpha + d^{\mathrm{num}}$")
    _label(last, "Change of value, adaptive rule")
    last.legend(loc="lower right")
    return figure


def boundary_case(study: Study) -> Figure:
    """The same three panels for the adaptive and the uncapped fixed rule."""
    figure = Figure((11, 3.6), subplotpars=SubplotParams(0.07, 0.14, 0.99, 0.96, 0.3))
    flights = {rule: study.flights[f"boundary_{rule}"] for rule in ("adaptive", "fixed")}
    _compare(list(figure.subplots(1, 3)), flights)
    return figure


def trajectories(study: Study) -> Figure:
    """Position errors of the three-agent and the six-agent run, in space and as norms."""
    figure = Figure((10, 8.5), subplotpars=SubplotParams(0.0, 0.06, 0.98, 0.95, 0.25, 0.25))
    for row, (run, title) in enumerate((("main_adaptive", "Three agents"), ("six_agents", "Six-agent ring"))):
        flight, space = study.flights[run], figure.add_subplot(2, 2, 2 * row + 1, projection="3d")
        lengths = figure.add_subplot(2, 2, 2 * row + 2)
        for agent, name in enumerate(flight.formation.names):
            path, color = flight.offsets[:, agent], f"C{(0, 1, 2, 4, 5, 9)[agent]}"  # red is the goal's
            space.plot(*path.T, ".-", color=color)
            space.plot(*path[:1].T, "o", color=color)
            space.plot(*path[-1:].T, "s", color=color, markersize=11, fillstyle="none")
            lengths.plot(norm(path), ".-", color=color, label=name)
        space.plot([0], [0], [0], "r*", markersize=10, zorder=10)
        space.set(title=f"{title}: ● start, □ end, ★ goal", xlabel="$e_x$, m", ylabel="$e_y$, m", zlabel="$e_z$, m")
        space.locator_params(nbins=4)
        _label(lengths, "Position error, m")
        lengths.legend(ncol=2)
    return figure


FIGURES = {"main_case": main_case, "boundary_case": boundary_case, "trajectories": trajectories}


def _compare(panels: list[Axes], flights: dict[str, StudyRun]) -> None:
    budget, position, reserve = panels
    for rule, flight in flights.items():
        style: dict[str, Any] = _STYLES[rule] | {"linewidth": 1.2, "markeredgewidth": 0.8}
        position.semilogy(norm(flight.offsets).mean(axis=1), label=rule.replace("_", "-"), **style)
        if not flight.formation.problem.scheme.uncertifiable_reason:
            budget.plot(flight.reported("budget").mean(axis=1), **style)
            reserve.plot(flight.reported("shift_reserve").min(axis=1), **style)
    budget.set_ylim(bottom=0)
    reserve.axhline(0, color="black", linewidth=0.8)
    _label(budget, r"Mean announced budget $\rho$, m")
    _label(position, "Mean position error, m")
    _label(reserve, r"Shift reserve $\mathcal{R}$")
    position.legend(labelspacing=0.8)


def _label(panel: Axes, quantity: str) -> None:
    panel.set(xlabel="Step", ylabel=quantity)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.grid(alpha=0.3)
