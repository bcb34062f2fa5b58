import numpy as np
import pytest
from numpy.testing import assert_allclose

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, at_rest, coupling_distance, displace
from budget_dmpc_ros.geometry.vectors import unit
from budget_dmpc_ros.model.constraints.pairwise.custom import CustomEdge, PairConstraint
from budget_dmpc_ros.model.constraints.pairwise.range import CommunicationRange
from budget_dmpc_ros.model.constraints.pairwise.relative_attitude import RelativeAttitude
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.pattern import FormationPattern

ORIGIN = at_rest(np.array([0.0, 0, 0, 0, 0, 0, 1]))
REFERENCES = unit(np.random.default_rng(9).standard_normal((2, 4)))
ZERO = np.array([0])  # as a list of neighbours
ONE = np.array([1])


class Above(PairConstraint):
    """The first agent stays above the second."""

    def value(self, first, second):
        return second[:, 2] - first[:, 2]


EDGES = {
    "separation": Separation("s", 1, 0, 0, 0.7, between_samples=False),
    "chords": Separation("s", 1, 0, 0, 0.7, between_samples=True),
    "range": CommunicationRange("r", 1, 0, 0, 2.0),
    "attitude": RelativeAttitude(
        "a", 0, 1, 0, 0.4, FormationPattern(at_rest(np.hstack([np.zeros((len(REFERENCES), 3)), REFERENCES])))
    ),
    "custom": CustomEdge("c", 1, 0, 0, Above(), frozenset({(0, 1)})),
}
every_edge = pytest.mark.parametrize("edge", EDGES.values(), ids=EDGES)


def random_plans(seed):
    return displace(ORIGIN, np.random.default_rng(seed).uniform(-1.7, 1.7, (1000, 1, 5, 12)))


def resting_at(*positions):
    return at_rest(np.array([[[*position, 0, 0, 0, 1.0] for position in positions]]))


@every_edge
@pytest.mark.parametrize("size", [0.3, 1e-2, 1e-6])
@pytest.mark.parametrize("attitude_length", [0.3, 2.0])
def test_the_lipschitz_constant_holds_and_is_tight(edge, size, attitude_length):
    own = random_plans(0)
    other = random_plans(1)[0]
    directions = unit(np.random.default_rng(2).standard_normal((1000, 1, 5, 4, 3)))
    directions[..., 2, :] /= attitude_length
    moved = displace(own, size * directions.reshape(1000, 1, 5, 12))
    change = np.abs(edge.value_along(moved, other, 0, ONE) - edge.value_along(own, other, 0, ONE)).max(axis=-1)
    slope = (change / coupling_distance(moved, own, attitude_length).max(axis=-1)).max()
    assert 0.97 < slope / edge.lipschitz(attitude_length) < 1 + 1e-7


@every_edge
def test_both_agents_of_a_pair_compute_the_same_value(edge):
    for own, other in zip(random_plans(0)[:20], random_plans(1), strict=False):
        assert_allclose(edge.value_along(own, other, 0, ONE), edge.value_along(other, own, 1, ZERO), atol=1e-14)


def test_only_chords_see_two_agents_pass_through_each_other():
    own = resting_at((-1, 0, 0), (1, 0, 0))
    other = resting_at((1, 0.1, 0), (-1, 0.1, 0))
    assert EDGES["separation"].value_along(own, other, 0, ONE).item() < 0
    assert EDGES["chords"].value_along(own, other, 0, ONE).item() == pytest.approx(0.6)


def test_range_is_broken_beyond_its_distance():
    assert_allclose(
        EDGES["range"].value_at(resting_at((0, 0, 0)), resting_at((0, 1.5, 0), (3, 4, 0)), 0, ONE), [[-0.5, 3.0]]
    )


def test_relative_attitude_ignores_a_turn_of_the_whole_formation():
    pair = np.tile(ORIGIN, (2, 1, 1, 1))
    pair[:, 0, 0, ATTITUDE] = so3.multiply(so3.exp(np.array([1.0, -2.0, 0.5])), REFERENCES)
    assert EDGES["attitude"].value_at(*pair, 0, ONE).item() == pytest.approx(-0.4)
    turned = displace(pair[0], 0.5 * np.eye(12)[7])
    assert EDGES["attitude"].value_at(turned, pair[1], 0, ONE).item() == pytest.approx(0.1)


def test_a_custom_edge_keeps_the_order_of_its_pairs_and_skips_the_others():
    others = np.concatenate([resting_at((0, 0, 1)), resting_at((0, 0, 5))])
    assert EDGES["custom"].value_at(resting_at((0, 0, 3)), others, 0, np.array([1, 2])).tolist() == [[-2], [-np.inf]]


def test_a_custom_value_that_is_not_a_number_is_a_violation():
    assert EDGES["custom"].value_at(resting_at((0, 0, np.nan)), resting_at((0, 0, 0)), 0, ONE).item() > 1e300
