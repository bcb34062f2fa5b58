import numpy as np

from budget_dmpc_ros.geometry.vectors import nearest_on_chords, nearest_points, norm, unit


def test_the_nearest_point_of_a_chord_matches_a_dense_search():
    points = np.random.default_rng(0).standard_normal((40, 6, 3))
    share = np.linspace(0, 1, 2001)[:, None, None, None]
    searched = norm((1 - share) * points[:, :-1] + share * points[:, 1:]).min(axis=0)
    improvement = searched - norm(nearest_on_chords(points))
    assert improvement.min() > -1e-14
    assert improvement.max() < 1e-4


def test_a_chord_of_no_length_is_its_own_nearest_point():
    assert nearest_on_chords(np.ones((2, 3))).tolist() == [[1, 1, 1]]


def test_only_the_chord_sees_a_pass_through_the_origin():
    path = np.array([[-1.0, 0, 0], [1.0, 0, 0]])
    assert norm(nearest_points(path, between_samples=True)).tolist() == [0]
    assert norm(nearest_points(path, between_samples=False)).tolist() == [1]


def test_the_direction_of_the_zero_vector_is_zero():
    assert unit(np.array([[0.0, 0, 0], [0, 3, 4]])).tolist() == [[0, 0, 0], [0, 0.6, 0.8]]
