import numpy as np
import pytest
from numpy.testing import assert_allclose

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import at_rest, coupling_distance, displace, error, full_distance, project_to_plane

ORIGIN = at_rest(np.array([0.0, 0, 0, 0, 0, 0, 1]))


def offsets(seed, scale=1.0):
    return np.random.default_rng(seed).uniform(-1.5, 1.5, (500, 12)) * scale


@pytest.mark.parametrize("scale", [1.0, 1e-7])
def test_error_inverts_displace(scale):
    references = displace(ORIGIN, offsets(0))
    assert_allclose(error(displace(references, offsets(1, scale)), references), offsets(1, scale), rtol=0, atol=1e-14)


@pytest.mark.parametrize("scale", [1.0, 1e-7])
@pytest.mark.parametrize("metric", [full_distance, lambda a, b: coupling_distance(a, b, 2.0)])
def test_both_state_metrics_satisfy_the_metric_axioms(metric, scale):
    a, b, c = (displace(displace(ORIGIN, offsets(0)), offsets(seed, scale)) for seed in (1, 2, 3))
    assert not metric(a, a).any()
    assert (metric(a, b) > 0.01 * scale).all()
    assert np.array_equal(metric(a, b), metric(b, a))
    assert (metric(a, b) <= metric(a, c) + metric(c, b) + 1e-14).all()


def test_the_coupling_metric_takes_the_larger_part_and_the_full_one_sums_all():
    moved = displace(ORIGIN, np.array([0.3, 0.4, 0, 1, 0, 0, 0, 0.2, 0, 0, 0, 2]))
    assert coupling_distance(moved, ORIGIN, 2.0) == pytest.approx(0.5)
    assert coupling_distance(moved, ORIGIN, 5.0) == pytest.approx(1.0)
    assert full_distance(moved, ORIGIN) == pytest.approx(0.5 + 1 + 0.2 + 2)


def test_projecting_to_the_plane_keeps_only_planar_motion():
    tilted = so3.multiply(so3.exp(np.array([0, 0, 0.8])), so3.exp(np.array([0.05, 0, 0])))
    flat = project_to_plane(np.array([1, 2, 3, 4, 5, 6, *tilted, 7, 8, 9]), height=0.2)
    assert_allclose(flat, [1, 2, 0.2, 4, 5, 0, 0, 0, np.sin(0.4), np.cos(0.4), 0, 0, 9])


def test_projecting_an_upside_down_body_to_the_plane_gives_a_valid_attitude():
    assert project_to_plane(at_rest(np.array([0.0, 0, 0, 1, 0, 0, 0])), 0.0).tolist() == ORIGIN.tolist()
