"""The linear programme of least Δv, summed over the axes. HiGHS solves it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.transfers.window import FINE, TransferWindow

MAX_TRANSFER_SAMPLES = 200_000  # of a transfer
SHORTFALL = 30.0  # metres of Δv that a metre by which a cut is missed costs
HEADROOM = 1 - 1e-5  # of the thrust; the rest is for the solver's tolerance
EARLY = 1e-4  # more cost at the end of a window than at its start, which only decides between equals


class TransferLeg(NamedTuple):
    """One vehicle's transfer from the state `start` to the orbit of `goal`, both at the same time, in `samples`.

    It has that `thrust` along each axis, and its drift must stay below `most_drift`. Its fuel counts `weight` times.
    """

    start: Array
    goal: Array
    samples: int
    thrust: float
    max_secular_drift: float = np.inf
    weight: float = 1.0


class CutTerm(NamedTuple):
    """The `slopes` by which a cut depends on the elements that a `leg` has at a `sample`."""

    leg: int
    sample: int
    slopes: Array


class CuttingPlane(NamedTuple):
    """The sum of its `terms` is at least `least`."""

    terms: tuple[CutTerm, ...]
    least: float


class ProgrammeSolution(NamedTuple):
    """Each leg's `burns`, and by how much each cut is exceeded: negative where it is missed."""

    burns: list[Array]
    spare: Array


def _drift(window: TransferWindow, leg: TransferLeg, burns: Array) -> float:
    """The largest on the way."""
    return float(
        np.abs(window.orbits.secular_drift(leg.start) + window.orbits.mean_motion * burns[:, 1].cumsum()).max()
    )


def solve(
    window: TransferWindow,
    nodes: Indices,
    legs: Sequence[TransferLeg],
    cuts: Sequence[CuttingPlane] = (),
    calm: float | None = None,
) -> ProgrammeSolution | None:
    """None if some goal is out of reach. With `calm`, drifts are limited, and each leg's largest costs that much."""
    from scipy import optimize, sparse  # slow to import, and only orbits need them

    counts, n, each = np.diff(nodes), window.orbits.mean_motion, np.eye(len(legs))
    gains, width = window.block_gains(nodes).transpose(1, 0, 2).reshape(6, -1), 3 * len(counts)
    starts = np.array([leg.start for leg in legs]) / window.units
    changes = np.array([leg.goal for leg in legs]) / window.units - starts
    most = np.array([leg.thrust / window.acceleration * counts * (nodes[1:] <= leg.samples) for leg in legs]).repeat(3)
    costs = np.outer([leg.weight for leg in legs], 1 + EARLY * nodes[1:] / window.samples).repeat(3)
    rows, least = _rows(window, nodes, starts, cuts)
    ends, cut = sparse.kron(each, gains), sparse.csr_matrix(rows)
    # The unknowns: each block's Δv one way, and the other; what each cut lacks; any drifts, by block and at most.
    blocks: list[list[Any]] = [[ends, -ends, None], [cut, -cut, sparse.eye(len(cuts))]]
    lower, upper = [changes.ravel(), least], [changes.ravel(), np.full(len(cuts), np.inf)]
    prices, floors = [costs, costs, np.full(len(cuts), SHORTFALL)], [np.zeros(2 * len(most) + len(cuts))]
    ceilings = [HEADROOM * most, HEADROOM * most, np.full(len(cuts), np.inf)]
    if calm is not None:
        size, first = len(legs) * len(counts), np.array([window.orbits.secular_drift(leg.start) / n for leg in legs])
        along, same = sparse.kron(sparse.eye(size), [[0, 1, 0]]), sparse.eye(size)
        steps = sparse.kron(each, sparse.eye(len(counts)) - sparse.eye(len(counts), k=-1))
        peaks, begun = sparse.kron(each, np.ones((len(counts), 1))), np.kron(first, np.eye(len(counts))[0])
        blocks = [[*row, None, None] for row in blocks] + [[-along, along, None, steps, None]]
        blocks += [[None, None, None, sign * same, peaks] for sign in (1, -1)]
        lower, upper = [*lower, begun, np.zeros(2 * size)], [*upper, begun, np.full(2 * size, np.inf)]
        prices += [np.zeros(size), np.full(len(legs), calm)]
        floors += [np.full(size, -np.inf), np.zeros(len(legs))]
        ceilings += [
            np.full(size, np.inf),
            np.maximum([HEADROOM * leg.max_secular_drift / n for leg in legs], np.abs(first)),
        ]
    matrix, low, high = sparse.bmat(blocks).tocsr(), np.concatenate(lower), np.concatenate(upper)
    equal, bounds = low == high, np.column_stack([np.concatenate(floors), np.concatenate(ceilings)])
    sides = -matrix[~equal], -low[~equal], matrix[equal], low[equal]
    result = optimize.linprog(np.concatenate(prices), *sides, bounds, method="highs-ds", options={"presolve": False})
    if not result.success:
        return None
    totals = result.x[: len(most)] - result.x[len(most) : 2 * len(most)]
    exact = [_exact(gains, own, change) for own, change in zip(totals.reshape(-1, width), changes, strict=True)]
    return ProgrammeSolution([window.spread(nodes, own.reshape(-1, 3)) for own in exact], rows @ totals - least)


def _rows(window: TransferWindow, nodes: Indices, starts: Array, cuts: Sequence[CuttingPlane]) -> tuple[Array, Array]:
    """The cuts, in each block's Δv."""
    rows, least = np.zeros((len(cuts), len(starts), len(nodes) - 1, 3)), np.array([cut.least for cut in cuts])
    if terms := [(number, *term) for number, cut in enumerate(cuts) for term in cut.terms]:
        numbers, legs, samples, slopes = map(np.array, zip(*terms, strict=True))
        np.add.at(rows, (numbers, legs), (slopes[:, None, None] @ window.block_gains(nodes, samples))[:, :, 0])
        np.subtract.at(least, numbers, (slopes * starts[legs]).sum(axis=1))
    return rows.reshape(len(cuts), 3 * len(starts) * (len(nodes) - 1)), least


def _exact(gains: Array, totals: Array, change: Array) -> Array:
    """With the solver's tolerance taken out, by the burns that there are."""
    used, exact = np.abs(totals) > 1e-7, np.zeros(len(totals))
    exact[used] = totals[used]
    if used.any():
        exact[used] += np.linalg.lstsq(gains[:, used], change - gains @ exact, rcond=1e-6)[0]
    return exact


def alone(window: TransferWindow, leg: TransferLeg) -> Array | None:
    """The burns of least Δv, whoever is in the way."""
    if np.abs((leg.goal - leg.start) / window.units).max() < 1e-6:
        return np.zeros((window.samples, 3))
    answer = solve(window, nodes := window.nodes(*FINE, [leg.samples, window.samples]), [leg])
    if answer and _drift(window, leg, answer.burns[0]) > leg.max_secular_drift:
        answer = solve(window, nodes, [leg], calm=0.0)
    return answer and answer.burns[0]


class TransferCost(NamedTuple):
    """The least `delta_v` of a leg, the largest `drift` on that way, and the `largest_burn` of one sample, in m/s."""

    delta_v: float
    secular_drift: float
    largest_burn: float


def least_transfer_cost(orbits: HcwSolution, leg: TransferLeg) -> TransferCost | None:
    """None if it cannot be flown in its time."""
    window = TransferWindow(orbits, max(leg.samples, 1))
    if (burns := alone(window, leg)) is None:
        return None
    delta_v = orbits.mean_motion * float(np.abs(burns).sum())
    largest_burn = orbits.mean_motion * float(np.linalg.norm(burns, axis=1).max())
    return TransferCost(delta_v, _drift(window, leg, burns), largest_burn)


def least_sufficient_samples(suffices: Callable[[int], bool], samples: int) -> int | None:
    """The least number of samples that `suffices`, where so many `samples` do not; None if no transfer is so long."""
    low, high = samples, max(2 * samples, 8)
    while not suffices(min(high, MAX_TRANSFER_SAMPLES)):
        if high >= MAX_TRANSFER_SAMPLES:
            return None
        low, high = high, 2 * high
    high = min(high, MAX_TRANSFER_SAMPLES)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
