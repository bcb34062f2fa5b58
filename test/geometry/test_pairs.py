import numpy as np
import pytest

from budget_dmpc_ros.certificate.true_path.true_constraints import close_approaches, closest_approach
from budget_dmpc_ros.geometry.pairs import FEW, near_pairs
from budget_dmpc_ros.geometry.vectors import nearest_on_chords, norm


@pytest.mark.parametrize("count", [0, 1, FEW, 4 * FEW])
@pytest.mark.parametrize("within", [0.0, 1.0, 2.5, np.inf])
@pytest.mark.parametrize("spread", [[4, 4, 4], [40, 0, 0], [1e12, 1, 1], [1e150, 1, 1]])
def test_near_pairs_agrees_with_trying_every_pair(count, within, spread):
    points = np.round(np.random.default_rng(count).uniform(-1, 1, (count, 3)) * spread)  # many are on the limit
    points[5:6] = np.nan
    points[7:8, 1] = np.inf
    with np.errstate(invalid="ignore"):
        distances = norm(points[:, None] - points)
    expected = np.nonzero(np.triu((distances <= within) & np.isfinite(distances), 1))
    assert all(map(np.array_equal, near_pairs(points, within), expected))


@pytest.mark.parametrize("seed", range(5))
def test_no_close_approach_of_many_paths_is_missed(seed):
    random = np.random.default_rng(seed)
    starts = random.uniform(-9, 9, (150, 1, 3))
    moves = random.standard_normal((150, 1, 3)) * random.exponential(1, (150, 1, 1))
    paths = starts + np.linspace(0, 1, 5)[:, None] * moves
    paths[3] = np.nan
    distances = np.nan_to_num(norm(nearest_on_chords(paths[:, None] - paths)).min(axis=-1), nan=np.inf)
    distances[np.tril_indices(150)] = np.inf
    _, first, second = close_approaches(paths, 1.0)
    assert set(zip(*np.nonzero(distances <= 1.0), strict=True)) <= set(zip(first, second, strict=True))
    assert closest_approach(paths) == (distances.min(), *divmod(distances.argmin(), 150))
