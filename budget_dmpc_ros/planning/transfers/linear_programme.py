"""The linear programme of least Δv, summed over the axes, which HiGHS solves.

With u the Δv of each leg in each block, G the blocks' gains and s the cuts' slacks, it is

    minimise    Σ weight |u| + SLACK_COST Σ s
    subject to  G u = goal - start,   |u| ≤ thrust limit,   cuts + s ≥ their bounds,   s ≥ 0.

Each u is split into a positive and a negative part, so that |u| is linear.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.transfers.window import FINE_BLOCKS, TransferWindow

MAX_TRANSFER_SAMPLES = 200_000
SLACK_COST = 30.0  # metres of Δv, for each metre by which a cut is missed
USABLE_SHARE = 1 - 1e-5  # of the limits on thrust and secular drift. The rest is for the solver's tolerance
LATENESS_COST = 1e-4  # more cost at the end of a window than at its start, which only decides between equals
MIN_BLOCK_BURN = 1e-7  # m. A block's Δv below this is the solver's noise
SAME_ORBIT = 1e-6  # m within which a start's elements are its goal's


class TransferLeg(NamedTuple):
    """One vehicle's part in a transfer: the orbit that it starts on, the orbit that it is to reach, and its limits.

    Attributes:
        start: Its position and velocity at the window's start, (6,).
        goal: A state on the goal's orbit, at that same time, (6,).
        samples: How long it may take.
        thrust: Its acceleration along each axis, m/s².
        max_secular_drift: The limit on |ẏ + 2nx| on the way, m/s.
        weight: How many times its fuel counts.
    """

    start: Array
    goal: Array
    samples: int
    thrust: float
    max_secular_drift: float = np.inf
    weight: float = 1.0


class CutTerm(NamedTuple):
    """One term of a linear constraint on transfers: the dot product of `slopes`, (6,), with one vehicle's elements.

    `leg` is the vehicle's number. Its *elements* at `sample` are the initial state from which free flight would bring
    it to its state then.
    """

    leg: int
    sample: int
    slopes: Array


class CuttingPlane(NamedTuple):
    """A linear constraint in the search for orbit transfers: its `terms` must add up to at least `lower_bound`."""

    terms: tuple[CutTerm, ...]
    lower_bound: float


class ProgrammeSolution(NamedTuple):
    """The solution of the least-fuel linear programme.

    Attributes:
        burns: For each leg, the burn of every sample, (samples, 3).
        surpluses: By how much each cut exceeds its bound. It is negative where the cut is missed.
    """

    burns: list[Array]
    surpluses: Array


class TransferCost(NamedTuple):
    """What one vehicle's least-fuel transfer takes, with nothing in its way.

    Attributes:
        delta_v: The Δv, summed over the axes, m/s.
        secular_drift: The largest on the way, m/s.
        largest_burn: The largest Δv of one sample, m/s.
    """

    delta_v: float
    secular_drift: float
    largest_burn: float


class _BlockProgramme:
    """A linear programme that is put together from groups of variables, and groups of rows over them."""

    def __init__(self) -> None:
        self._costs: list[Array] = []
        self._bounds: list[Array] = []
        self._blocks: list[dict[int, Any]] = []
        self._lower: list[Array] = []
        self._upper: list[Array] = []

    def add_variables(self, costs: Array, lower: Array | float, upper: Array | float) -> int:
        """Add a variable for each of the `costs`, and return the number of their group."""
        self._costs.append(costs)
        self._bounds.append(np.column_stack([np.broadcast_to(bound, costs.shape) for bound in (lower, upper)]))
        return len(self._costs) - 1

    def add_rows(self, blocks: dict[int, Any], lower: Array, *, equal: bool = False) -> None:
        """Require the sum of each sparse block times its group of variables to be at least `lower`, or `equal`."""
        self._blocks.append(blocks)
        self._lower.append(lower)
        self._upper.append(lower if equal else np.full(len(lower), np.inf))

    def solve(self) -> Array | None:
        """Return the optimal variables in the order of their groups, or None if the programme is infeasible."""
        from scipy import optimize, sparse  # slow to import, and only orbits need them

        groups = range(len(self._costs))
        matrix = sparse.bmat([[blocks.get(group) for group in groups] for blocks in self._blocks]).tocsr()
        lower = np.concatenate(self._lower)
        is_equality = lower == np.concatenate(self._upper)
        result = optimize.linprog(
            np.concatenate(self._costs),
            A_ub=-matrix[~is_equality],
            b_ub=-lower[~is_equality],
            A_eq=matrix[is_equality],
            b_eq=lower[is_equality],
            bounds=np.concatenate(self._bounds),
            method="highs-ds",
            options={"presolve": False},
        )
        return result.x if result.success else None


def solve_least_fuel(
    window: TransferWindow,
    boundaries: Indices,
    legs: Sequence[TransferLeg],
    cuts: Sequence[CuttingPlane] = (),
    drift_cost: float | None = None,
) -> ProgrammeSolution | None:
    """Return the burns of least Δv that take each leg to its goal, or None if some goal is out of reach.

    Args:
        window: That of the transfers.
        boundaries: Those of the blocks of constant thrust.
        legs: The vehicles' transfers.
        cuts: Soft constraints, whose terms name the legs by their places in `legs`.
        drift_cost: The cost of each leg's largest secular drift, as Δv. If None, that drift is not even limited.
    """
    from scipy import sparse

    block_lengths = np.diff(boundaries)
    block_ends = boundaries[1:]
    gains = window.block_gains(boundaries).transpose(1, 0, 2).reshape(6, -1)
    starts = np.array([leg.start for leg in legs]) / window.units
    changes = np.array([leg.goal for leg in legs]) / window.units - starts

    # Each of these has an entry for every leg, block and axis.
    block_limits = [leg.thrust / window.unit_acceleration * block_lengths * (block_ends <= leg.samples) for leg in legs]
    limits = USABLE_SHARE * np.array(block_limits).repeat(3)
    costs = np.outer([leg.weight for leg in legs], 1 + LATENESS_COST * block_ends / window.samples).repeat(3)

    programme = _BlockProgramme()
    positive = programme.add_variables(costs, 0.0, limits)
    negative = programme.add_variables(costs, 0.0, limits)
    slacks = programme.add_variables(np.full(len(cuts), SLACK_COST), 0.0, np.inf)

    goal_rows = sparse.kron(np.eye(len(legs)), gains)
    programme.add_rows({positive: goal_rows, negative: -goal_rows}, changes.ravel(), equal=True)
    cut_rows, cut_bounds = _cut_rows(window, boundaries, starts, cuts)
    sparse_cuts = sparse.csr_matrix(cut_rows)
    programme.add_rows({positive: sparse_cuts, negative: -sparse_cuts, slacks: sparse.eye(len(cuts))}, cut_bounds)
    if drift_cost is not None:
        _limit_secular_drift(programme, window, legs, len(block_lengths), (positive, negative), drift_cost)

    solution = programme.solve()
    if solution is None:
        return None

    totals = solution[: len(costs)] - solution[len(costs) : 2 * len(costs)]
    burns = []
    for leg_totals, change in zip(totals.reshape(len(legs), -1), changes, strict=True):
        exact_totals = _remove_residual(gains, leg_totals, change)
        burns.append(window.spread_burns(boundaries, exact_totals.reshape(-1, 3)))
    return ProgrammeSolution(burns, cut_rows @ totals - cut_bounds)


def _limit_secular_drift(
    programme: _BlockProgramme,
    window: TransferWindow,
    legs: Sequence[TransferLeg],
    block_count: int,
    burn_groups: tuple[int, int],
    cost: float,
) -> None:
    """Add each leg's secular drift after every block, and its peak, which is limited and has that `cost`.

    The `burn_groups` are those of the positive and of the negative parts of the blocks' Δv.
    """
    from scipy import sparse

    mean_motion = window.orbits.mean_motion
    size = len(legs) * block_count
    first_drifts = np.array([window.orbits.secular_drift(leg.start) / mean_motion for leg in legs])
    # A leg that starts beyond its limit may keep the drift that it has.
    limits = np.maximum([USABLE_SHARE * leg.max_secular_drift / mean_motion for leg in legs], np.abs(first_drifts))
    drifts = programme.add_variables(np.zeros(size), -np.inf, np.inf)
    peaks = programme.add_variables(np.full(len(legs), cost), 0.0, limits)

    # A block changes the drift by its Δv along the track.
    positive, negative = burn_groups
    each_leg = np.eye(len(legs))
    along_track = sparse.kron(sparse.eye(size), [[0, 1, 0]])
    differences = sparse.kron(each_leg, sparse.eye(block_count) - sparse.eye(block_count, k=-1))
    initial = np.kron(first_drifts, np.eye(block_count)[0])
    programme.add_rows({positive: -along_track, negative: along_track, drifts: differences}, initial, equal=True)

    # The peak is at least the size of each drift.
    peak_of_leg = sparse.kron(each_leg, np.ones((block_count, 1)))
    for sign in (1, -1):
        programme.add_rows({drifts: sign * sparse.eye(size), peaks: peak_of_leg}, np.zeros(size))


def _cut_rows(
    window: TransferWindow, boundaries: Indices, starts: Array, cuts: Sequence[CuttingPlane]
) -> tuple[Array, Array]:
    """Return the cuts as a matrix over the Δv of every leg, block and axis, and their lower bounds."""
    block_count = len(boundaries) - 1
    rows = np.zeros((len(cuts), len(starts), block_count, 3))
    bounds = np.array([cut.lower_bound for cut in cuts])

    terms = []
    for number, cut in enumerate(cuts):
        terms += [(number, *term) for term in cut.terms]
    if terms:
        numbers, legs, samples, slopes = map(np.array, zip(*terms, strict=True))
        np.add.at(rows, (numbers, legs), (slopes[:, None, None] @ window.block_gains(boundaries, samples))[:, :, 0])
        np.subtract.at(bounds, numbers, (slopes * starts[legs]).sum(axis=1))
    return rows.reshape(len(cuts), 3 * len(starts) * block_count), bounds


def _remove_residual(gains: Array, totals: Array, change: Array) -> Array:
    """Correct the blocks' Δv so that they make the `change` of elements exactly, without adding any new burn."""
    is_used = np.abs(totals) > MIN_BLOCK_BURN
    exact = np.where(is_used, totals, 0.0)
    if is_used.any():
        exact[is_used] += np.linalg.lstsq(gains[:, is_used], change - gains @ exact, rcond=1e-6)[0]
    return exact


def _peak_secular_drift(window: TransferWindow, leg: TransferLeg, burns: Array) -> float:
    """Return the largest secular drift on a leg's way, m/s."""
    drifts = window.orbits.secular_drift(leg.start) + window.orbits.mean_motion * burns[:, 1].cumsum()
    return float(np.abs(drifts).max())


def unobstructed_burns(window: TransferWindow, leg: TransferLeg) -> Array | None:
    """Return a leg's burns of least Δv, whatever is in the way, or None if its goal is out of reach."""
    if np.abs((leg.goal - leg.start) / window.units).max() < SAME_ORBIT:
        return np.zeros((window.samples, 3))

    boundaries = window.block_boundaries(FINE_BLOCKS, [leg.samples, window.samples])
    solution = solve_least_fuel(window, boundaries, [leg])
    if solution and _peak_secular_drift(window, leg, solution.burns[0]) > leg.max_secular_drift:
        solution = solve_least_fuel(window, boundaries, [leg], drift_cost=0.0)
    return solution.burns[0] if solution else None


def least_transfer_cost(orbits: HcwSolution, leg: TransferLeg) -> TransferCost | None:
    """Return what a leg costs with nothing in its way, or None if it cannot be flown in its time."""
    window = TransferWindow(orbits, max(leg.samples, 1))
    burns = unobstructed_burns(window, leg)
    if burns is None:
        return None
    delta_v = orbits.mean_motion * float(np.abs(burns).sum())
    largest_burn = orbits.mean_motion * float(np.linalg.norm(burns, axis=1).max())
    return TransferCost(delta_v, _peak_secular_drift(window, leg, burns), largest_burn)


def least_sufficient_samples(suffices: Callable[[int], bool], samples: int) -> int | None:
    """Find by doubling and bisection the least number of samples that `suffices`, given that `samples` do not.

    Returns None if not even `MAX_TRANSFER_SAMPLES` suffice.
    """
    too_few = samples
    enough = max(2 * samples, 8)
    while not suffices(min(enough, MAX_TRANSFER_SAMPLES)):
        if enough >= MAX_TRANSFER_SAMPLES:
            return None
        too_few = enough
        enough *= 2

    enough = min(enough, MAX_TRANSFER_SAMPLES)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if suffices(middle):
            enough = middle
        else:
            too_few = middle
    return enough
