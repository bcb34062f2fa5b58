"""The paper's budget: one radius ρ about the shift, for every stage and direction, and never above the cap."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.geometry.state import coupling_distance
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.regions import Balls

CAP_SHARE = 0.7  # under the rules that regrow; two agents that fly together advance fastest at two thirds


class Tube(NamedTuple):
    """What a viewer draws of a budget: every point within `radius` of the `path`, (K, 3)."""

    path: Array
    radius: float


class Cut(NamedTuple):
    """The disc in which a wall cuts a tube, `gap` from its path. The `normal` points to the side that is allowed."""

    gap: float
    centre: Array
    normal: Array
    radius: float


class Approach(NamedTuple):
    """How a shift passes others: its `offsets` from them, and each stage's `nearest`, its length and its `reserve`."""

    offsets: Array
    nearest: Array
    apart: Array
    reserve: Array


class Facing(NamedTuple):
    """An `agent`'s `shift`, (..., H + 1, 13), and the `others`, (..., n, H + 1, 13), those of its `neighbours`.

    Their `approach` is kept if `Ball.face` has had to find it.
    """

    agent: int
    neighbours: Indices
    shift: Array
    others: Array
    approach: Approach | None = None


@dataclass(frozen=True, eq=False)
class Ball:
    """Distances are in the coupling metric, and no budget exceeds `maximum`. Other geometries derive from this one.

    No budget exceeds the share `cap_share` of its cap either. A neighbour whose budget is lost is allowed that much,
    so with a share below 1 an agent can come nearer to a limit even if it never hears a budget in time. A
    neighbour that has proved the pair far may take `maximum`, and two such moves are then within the reserve anyway.
    """

    coupling: Coupling
    maximum: float
    cap_share: float = 1.0
    objection: ClassVar[str] = ""  # why no step can be certified with this geometry, if none can
    walled: ClassVar[bool] = False  # plans also keep to their side of a wall
    offered: ClassVar[bool] = False  # a budget comes with the plan that it is for

    @functools.cached_property
    def _layers(self) -> Array:
        """2L, (Q, 1, 1)."""
        return 2 * self.coupling.lipschitz[:, None, None]

    def face(self, agent: int, neighbours: Indices, shift: Array, others: Array) -> tuple[Array, Approach | None]:
        """The reserves between shifts, and whatever of their geometry is worth keeping for the later rounds."""
        return self.coupling.reserves(agent, neighbours, shift, others), None

    def caps(self, reserve: Array) -> Array:
        """The largest budget that each of the reserves admits, r / 2L."""
        return reserve / self._layers

    def pair_caps(self, reserve: Array) -> Array:
        """The least of those for each pair. Both of its agents compute the same number."""
        return self.caps(reserve.min(axis=2, keepdims=True)).min(axis=(0, 2))

    def grant(self, request: float, cap: float) -> float:
        """The budget ρ to announce: any `request`, projected onto what the `cap` admits."""
        return (
            min(request, self.maximum, self.cap_share * cap) if request > 0 and cap > 0 else 0.0
        )  # so NaN gets nothing

    def at_most(self, pair_caps: Array) -> Array:
        """The most that neighbours' budgets can be, for when they are lost. Each is bound by the same pair cap."""
        return np.minimum(self.cap_share * pair_caps, self.maximum)

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        """What must be `kept` of the `reserve`, for the neighbours' `budgets`, (..., n): here 2Lρⱼ at every stage.

        One layer covers the neighbour's own update; the other is left for the next cap.
        """
        return self._layers * budgets[..., None, :, None]

    def kept(self, facing: Facing, plans: Array) -> Array:
        """What `plans` leave of the reserves. The shift leaves them whole."""
        return self.coupling.reserves(facing.agent, facing.neighbours, plans, facing.others)

    def spare(self, budgets: Array, updates: Array) -> Array:
        """(Q, pairs): the reserve that two accepted plans keep at least, by one side's budgets ρ and updates μ."""
        return self.coupling.lipschitz[:, None] * (2 * budgets - updates)

    def measured_update(self, states: Array, shift: Array) -> Array:
        """μ: the furthest that plans depart from their shifts."""
        return coupling_distance(states, shift, self.coupling.attitude_length).max(axis=-1)

    def radius(self, budget: float) -> float:
        """The largest μ that announcing `budget` allows."""
        return budget

    @property
    def drift(self) -> float:
        """The most that an agent which is not heard can move its plan in one sample."""
        return self.maximum + self.coupling.tolerance

    def cap_tolerance(self, rounding: Array) -> Array:
        """By how much a certified budget can exceed the cap of each edge, when computed again with `rounding`."""
        return rounding

    # The certificate does not rest on these.

    def attainable(self, keep: Array, reserve: Array) -> Array:
        """What a solver is asked to `keep`. A `reserve` may be short by a tolerance, which no input mends at once."""
        return np.minimum(keep, reserve)

    def trust_region(self, centres: Array, radius: float) -> Balls:
        """The solver's rows, about the shift's positions or attitudes, `centres`, of stages 1..H."""
        count = len(centres) if math.isfinite(radius) else 0
        return Balls(np.arange(count), centres[:count], np.array([radius] * count))

    def tube(self, path: Array, budget: float) -> Tube | None:
        """The drawing of a `budget` along a plan's `path`; None if this geometry never has one."""
        return Tube(path if budget > 0 else path[:0], budget)

    def cuts(self, facing: Facing, budget: float, theirs: Array) -> list[Cut]:
        """Where the neighbours, with budgets `theirs`, take most from that tube: one place for each, deepest first."""
        return []
