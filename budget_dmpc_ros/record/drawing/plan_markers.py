"""The markers of what the agents intend: routes, plans, budgets, reserves, hyperplanes and final orbits."""

from collections.abc import Iterator, Mapping

import numpy as np

from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes
from budget_dmpc_ros.certificate.neighbour_shifts import PairGeometry
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.record.drawing.budgets import HyperplaneDisc, budget_tube, hyperplane_discs
from budget_dmpc_ros.record.drawing.messages import Colour, Marker, MarkerType, line_segments, point_marker

ELLIPSE_POINTS = 41
MAX_EDGES = 3  # the number of its tightest edges, and of its nearest hyperplanes, that are drawn for each agent

_ROUTE_COLOUR: Colour = (1.0, 0.85, 0.4, 0.5)
_PLAN_COLOUR: Colour = (0.3, 0.85, 1.0, 1.0)
_BUDGET_COLOUR: Colour = (0.3, 0.85, 1.0, 0.18)
_HYPERPLANE_COLOUR: Colour = (1.0, 0.6, 0.1, 0.6)
_ELLIPSE_COLOUR: Colour = (0.3, 0.85, 1.0, 0.6)
_GOAL_ORBIT_COLOUR: Colour = (0.4, 1.0, 0.5, 0.35)

# An edge goes from red through yellow to green at these reserves, in safety distances.
_RESERVE_LEVELS = (0, 0.5, 1)
_RESERVE_COLOURS = np.array([[1.0, 0.1, 0.1, 0.9], [1.0, 0.9, 0.1, 0.8], [0.1, 0.75, 0.45, 0.6]])

# Widths, as fractions of the symbol size.
_PATH_WIDTH = 0.025
_EDGE_WIDTH = 0.03

# A disc is drawn as a hexagon of four triangles.
_HEXAGON_ANGLES = np.arange(6) * np.pi / 3
_HEXAGON = np.column_stack([np.cos(_HEXAGON_ANGLES), np.sin(_HEXAGON_ANGLES)])
_UNIT_DISC = _HEXAGON[[0, 1, 2, 2, 3, 4, 4, 5, 0, 0, 2, 4]]


class PlanMarkers:
    """The builder of the rviz markers for the agents' routes, plans, budgets, reserves and separating hyperplanes."""

    def __init__(self, problem: TightenedProblem, terminal: Terminal, symbol_size: float) -> None:
        """Prepare to draw a scenario. Lines are scaled by `symbol_size`, in metres."""
        self._problem = problem
        self._terminal = terminal
        self._symbol_size = symbol_size

    def draw(
        self, step: int, plans: Mapping[int, Array], statuses: Mapping[int, Status], poses: Array
    ) -> Iterator[Marker]:
        """Yield all the markers for one step.

        Args:
            step: The step.
            plans: The states of the plans to be drawn, (H + 1, 13) each, by agent.
            statuses: Each agent's latest status.
            poses: The vehicles' poses, (N, 7), with NaN where they are not known.
        """
        yield self._routes(step, [statuses[agent] for agent in plans if agent in statuses])
        yield self._plans(step, plans)
        yield from self._budget_tubes(plans, statuses)

        pairs = _pair_geometries(plans, statuses, poses)
        yield self._edges(pairs, poses)
        if isinstance(self._problem.scheme, SeparatingHyperplanes):
            yield _hyperplanes(self._problem.scheme, pairs, statuses)

        plan_ends = [plan[-1, TRANSLATION] for plan in plans.values()]
        yield from self._orbits("ellipses", _ELLIPSE_COLOUR, step, plan_ends)
        moving_goals = [
            np.concatenate([status.goal[POSITION], status.goal_velocity])
            for status in statuses.values()
            if status.goal_velocity.size
        ]
        yield from self._orbits("goal_orbits", _GOAL_ORBIT_COLOUR, step, moving_goals)

    def _to_hill(self, positions: Array, steps: Array | float) -> Array:
        """Convert positions from the packets' coordinates, at some steps, to the Hill frame."""
        return self._problem.chart.positions_to_hill(positions, steps * self._problem.true_constraints.sample_time)

    def _lines(self, layer: str, colour: Colour, segments: Array) -> Marker:
        return point_marker(layer, MarkerType.LINE_LIST, _PATH_WIDTH * self._symbol_size, colour, segments)

    def _routes(self, step: int, statuses: list[Status]) -> Marker:
        segments = [np.empty((0, 6))]
        for status in statuses:
            if status.route.size:
                waypoints = status.route.astype(float).reshape(1, -1, 3)
                segments.append(line_segments(self._to_hill(waypoints, step)))
        return self._lines("routes", _ROUTE_COLOUR, np.concatenate(segments))

    def _plans(self, step: int, plans: Mapping[int, Array]) -> Marker:
        stages = np.arange(self._problem.horizon + 1.0)
        paths = np.array([plan[:, POSITION] for plan in plans.values()]).reshape(-1, len(stages), 3)
        return self._lines("plans", _PLAN_COLOUR, line_segments(self._to_hill(paths, step + stages)))

    def _budget_tubes(self, plans: Mapping[int, Array], statuses: Mapping[int, Status]) -> Iterator[Marker]:
        """Yield each agent's tube. That of an agent without a plan or a budget is deleted."""
        for agent in range(len(self._problem.coupling.names)):
            path = plans[agent][:, POSITION] if agent in plans else NO_POINTS
            budget = statuses[agent].budget if agent in plans and agent in statuses else 0.0
            tube = budget_tube(self._problem.scheme, path, budget)
            if tube:
                diameter = 2 * tube.radius
                yield point_marker("budgets", MarkerType.LINE_STRIP, diameter, _BUDGET_COLOUR, tube.path, number=agent)

    def _edges(self, pairs: list[PairGeometry], poses: Array) -> Marker:
        """Return lines between neighbours, coloured by the least reserve r / L over their plans and constraints."""
        coupling = self._problem.coupling
        reserves: dict[tuple[int, int], float] = {}  # in safety distances
        for pair in pairs:
            clearances = coupling.allowed_motion(
                coupling.reserves(pair.agent, pair.neighbours, pair.shift, pair.others)
            )
            tightest = sorted(zip(clearances.tolist(), pair.neighbours.tolist(), strict=True))[:MAX_EDGES]
            for metres, other in tightest:
                reserves[min(pair.agent, other), max(pair.agent, other)] = metres / coupling.separation.distance

        at_both_ends = np.repeat(list(reserves.values()), 2)
        colours = np.column_stack([np.interp(at_both_ends, _RESERVE_LEVELS, channel) for channel in _RESERVE_COLOURS.T])
        ends = poses[np.array(list(reserves), np.intp).ravel(), POSITION]
        width = _EDGE_WIDTH * self._symbol_size
        return point_marker("edges", MarkerType.LINE_LIST, width, (1, 1, 1, 0.9), ends, colours)

    def _orbits(self, layer: str, colour: Colour, step: int, translations: list[Array]) -> Iterator[Marker]:
        """Yield the closed orbits through some positions and velocities, if the terminal set has such orbits."""
        paths = self._terminal.closed_paths(np.reshape(translations, (-1, 6)), ELLIPSE_POINTS)
        if paths is not None:
            yield self._lines(layer, colour, line_segments(self._to_hill(paths, step)))


def _pair_geometries(plans: Mapping[int, Array], statuses: Mapping[int, Status], poses: Array) -> list[PairGeometry]:
    """Return each agent's plan, with those of the neighbours whose shifts it held."""
    has_pose = set(np.flatnonzero(np.isfinite(poses[:, 0])).tolist())
    present = plans.keys() & statuses.keys() & has_pose
    pairs = []
    for agent in sorted(present):
        others = [other for other in statuses[agent].neighbours.tolist() if other in present]
        if others:
            other_plans = np.array([plans[other] for other in others])
            pairs.append(PairGeometry(agent, np.array(others), plans[agent], other_plans))
    return pairs


def _hyperplanes(scheme: SeparatingHyperplanes, pairs: list[PairGeometry], statuses: Mapping[int, Status]) -> Marker:
    """Return a disc wherever a hyperplane cuts a budget's tube."""
    discs: list[HyperplaneDisc] = []
    for pair in pairs:
        budget = statuses[pair.agent].budget
        if budget > 0:
            neighbour_budgets = np.array([statuses[other].budget for other in pair.neighbours.tolist()])
            discs += hyperplane_discs(scheme, pair, budget, neighbour_budgets)[:MAX_EDGES]

    corners = NO_POINTS
    if discs:
        _, centres, normals, radii = map(np.array, zip(*discs, strict=True))
        _, _, bases = np.linalg.svd(normals[:, None])
        in_plane_axes = bases[:, 1:]  # the first axis of each basis is the normal
        corners = centres[:, None] + radii[:, None, None] * _UNIT_DISC @ in_plane_axes
    return point_marker("walls", MarkerType.TRIANGLE_LIST, 1.0, _HYPERPLANE_COLOUR, corners)
