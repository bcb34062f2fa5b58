import numpy as np
import pytest

from budget_dmpc_ros.geometry.arcs import ErrorBounds, PolynomialArcs, find_breaches, find_breaches_along
from budget_dmpc_ros.geometry.vectors import norm

EXACT = ErrorBounds(np.zeros(1), np.zeros(1))


def test_the_breaches_of_random_curves_agree_with_dense_sampling():
    random = np.random.default_rng(0)
    count = 200
    arcs = PolynomialArcs(random.standard_normal((count, 5, 3)), ErrorBounds(*random.uniform(0, 0.01, (2, count))))
    rows = np.arange(count)
    shares = np.tile(np.linspace(0, 1, 2001), (count, 1))
    distances = norm(arcs.at(rows, shares))
    errors = arcs.error.at(rows, shares)
    offsets = random.choice([-0.1, -1e-4, 1e-4, 0.1], count)
    limits = (distances + errors).max(axis=1) + offsets
    found = find_breaches_along(arcs, lambda rows, first, last: limits[rows] - np.maximum(norm(first), norm(last)))
    assert found.rows.tolist() == np.flatnonzero(offsets < 0).tolist()
    assert found.is_certain.tolist() == ((distances - errors).max(axis=1) > limits)[found.rows].tolist()
    expected = np.where(found.is_certain, (distances.max(axis=1) - limits)[found.rows], 1e-4)
    assert found.depths == pytest.approx(expected, rel=0.05, abs=2e-5)


def test_a_clearance_whose_sign_cannot_be_settled_counts_as_a_possible_breach():
    found = find_breaches(lambda rows, shares: (-np.diff(shares), np.zeros(shares.shape)), EXACT)
    assert (found.rows.tolist(), found.is_certain.tolist()) == ([0], [False])


def test_a_nan_clearance_counts_as_a_breach():
    found = find_breaches(lambda rows, shares: (np.nan * np.diff(shares), np.nan * shares), EXACT)
    assert found.rows.tolist() == [0]
