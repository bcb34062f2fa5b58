import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import norm, unit

scales = pytest.mark.parametrize("scale", [1.0, 1e-3, 1e-7])


def vectors(seed, scale=1.0, count=500):
    random = np.random.default_rng(seed)
    return unit(random.standard_normal((count, 3))) * random.uniform(0.01, 3.1, (count, 1)) * scale


def rotations(seed, scale=1.0):
    return so3.exp(vectors(seed, scale))


@scales
def test_group_axioms_hold_to_a_precision_relative_to_the_angles(scale):
    a, b, c = (rotations(seed, scale) for seed in range(3))
    close = {"rtol": 0, "atol": 1e-14 * scale}
    assert_allclose(norm(so3.multiply(a, b)), 1, rtol=1e-14)
    left = so3.multiply(so3.multiply(a, b), c)
    right = so3.multiply(a, so3.multiply(b, c))
    assert_allclose(left[:, :3], right[:, :3], **close)
    assert_allclose(so3.multiply(a, so3.IDENTITY), a, **close)
    assert_allclose(so3.multiply(so3.IDENTITY, a), a, **close)
    assert_allclose(so3.log(so3.multiply(a, so3.inverse(a))), 0, **close)
    assert_allclose(so3.log(so3.between(a, so3.multiply(a, b))), so3.log(b), **close)


@scales
def test_distance_is_a_bi_invariant_metric(scale):
    a, b, c = (rotations(seed, scale) for seed in range(3))
    angles = so3.distance(a, b)
    common = rotations(3)
    assert not so3.distance(a, a).any()
    assert_allclose(so3.distance(b, a), angles, rtol=1e-14)
    assert (angles <= (so3.distance(a, c) + so3.distance(c, b)) * (1 + 1e-12)).all()
    assert_allclose(angles, norm(so3.log(so3.between(a, b))), rtol=1e-9)
    assert_allclose(so3.distance(so3.multiply(common, a), so3.multiply(common, b)), angles, rtol=0, atol=1e-14)
    assert_allclose(so3.distance(so3.multiply(a, common), so3.multiply(b, common)), angles, rtol=0, atol=1e-14)


@scales
def test_log_inverts_exp(scale):
    assert_allclose(so3.log(rotations(0, scale)), vectors(0, scale), rtol=1e-12)


def test_exp_and_log_are_exact_at_the_identity():
    assert so3.exp(np.zeros(3)).tolist() == [0, 0, 0, 1]
    assert so3.log(so3.IDENTITY).tolist() == so3.log(-so3.IDENTITY).tolist() == [0, 0, 0]


@pytest.mark.parametrize("k", range(1, 15))
def test_log_keeps_its_precision_near_a_half_turn(k):
    turns = unit(vectors(k, count=20)) * (np.pi - 10.0**-k)
    assert_allclose(so3.log(so3.exp(turns)), turns, rtol=0, atol=1e-14)
    assert_allclose(so3.distance(so3.exp(turns), so3.IDENTITY), np.pi - 10.0**-k, rtol=0, atol=1e-14)
    assert_allclose([so3.log(so3.from_matrix(m)) for m in so3.to_matrix(so3.exp(turns))], turns, rtol=0, atol=1e-14)


def test_a_quaternion_and_its_negative_are_one_rotation():
    a = rotations(0)
    b = rotations(1)
    assert np.array_equal(so3.log(a), so3.log(-a))
    assert np.array_equal(so3.to_matrix(a), so3.to_matrix(-a))
    assert np.array_equal(so3.distance(a, b), so3.distance(a, -b))
    assert not so3.distance(a, -a).any()
    for q in [*a, np.array([0.0, 1.0, 0.0, 0.0]), unit(np.array([1.0, -1.0, 0.0, 0.0]))]:
        assert so3.canonical(q).tobytes() == so3.canonical(-q).tobytes()


def test_quaternion_conventions_agree_with_scipy():
    a = rotations(0)
    b = rotations(1)
    points = vectors(2)
    first = Rotation.from_rotvec(vectors(0))
    second = Rotation.from_rotvec(vectors(1))
    assert_allclose(a, first.as_quat(), atol=1e-14)
    assert_allclose(so3.to_matrix(so3.multiply(a, b)), (first * second).as_matrix(), atol=1e-14)
    assert_allclose(so3.rotate(a, points), first.apply(points), atol=1e-14)
    assert so3.distance(np.array([so3.from_matrix(m) for m in first.as_matrix()]), a).max() < 1e-14


def test_log_of_a_nearly_orthogonal_matrix_agrees_with_gtsam():
    """From the Rot3 tests of GTSAM."""
    matrix = np.array(
        [
            [-0.98582676, -0.03958746, -0.16303092],
            [-0.03997006, -0.88835923, 0.45740671],
            [-0.16293753, 0.45743998, 0.87418537],
        ]
    )
    expected = [0.264451957511, -0.74219758996, -3.04098186076]
    assert_allclose(so3.log(so3.from_matrix(matrix)), expected, rtol=0, atol=1e-8)


def test_log_of_an_exact_half_turn_is_not_zero():
    assert_allclose(np.abs(so3.log(so3.from_matrix(np.diag([-1.0, 1.0, -1.0])))), [0, np.pi, 0], atol=1e-15)


def test_pointing_aims_the_first_axis_and_keeps_the_third_near_the_reference():
    for direction, reference in zip(vectors(0, count=50), vectors(1, count=50), strict=True):
        first, second, third = so3.to_matrix(so3.pointing(direction, reference)).T
        assert_allclose(first, unit(direction), atol=1e-12)
        assert abs(second @ reference) < 1e-12 < third @ reference
