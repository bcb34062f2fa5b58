import numpy as np
import pytest
from flights import HEAD_ON, formation_of

from budget_dmpc_ros.certificate.truth import closest_approach
from budget_dmpc_ros.geometry import so3


def test_a_pass_between_two_safe_samples_is_seen():
    formation = formation_of(HEAD_ON)
    before = formation.starts.copy()
    before[0, 1], before[:, 3] = 0.3, [2.4 / 0.14, -2.4 / 0.14]
    after = before.copy()
    after[:, 0] *= -1
    paths = formation.terms.reality.paths(before, after)
    assert closest_approach(paths) == pytest.approx((0.3, 0, 1))
    assert formation.terms.reality.violations(paths, after) == [(0, "min_distance to sc2", pytest.approx(0.4))]


def test_pruning_never_misses_the_closest_pair():
    draw = np.random.default_rng(0)
    for _ in range(20):
        paths = draw.uniform(-3, 3, (12, 1, 3)) + np.linspace(0, 1, 400)[:, None] * draw.standard_normal((12, 1, 3))
        apart = np.linalg.norm(paths[:, None] - paths, axis=-1).min(axis=-1) + 99 * np.eye(12)
        assert closest_approach(paths[:, [0, -1]])[0] == pytest.approx(apart.min(), abs=1e-3)


@pytest.mark.parametrize(
    ("columns", "value", "name"),
    [
        (0, 0.3, "keep_out"),
        (0, 2.0, "max_distance"),
        (2, 4.9, "box"),
        (slice(6, 10), so3.IDENTITY, "max_relative_angle"),
    ],
)
def test_each_true_limit_fires(columns, value, name):
    formation = formation_of("main_adaptive")
    after = formation.goals.copy()
    assert not formation.terms.reality.violations(formation.terms.reality.paths(after, after), after)
    after[0, columns] = value
    assert formation.terms.reality.violations(formation.terms.reality.paths(after, after), after)[0][1].startswith(name)


def test_the_execution_margin_is_the_papers():
    formation, pairs = formation_of("main_adaptive"), (np.array([0]), np.array([1]))
    spare = formation.terms.budgets.spare(np.array([0.05]), np.array([0.02]))
    margin = 1e-5 + formation.terms.coupling.lipschitz * (0.05 + 0.03)
    errors = np.array([0.04, 0.05]), np.array([0.01, 0.0])
    slack = formation.terms.tracking.execution_slack(formation.terms.coupling, pairs, spare=spare, errors=errors)
    assert slack[:, 0] == pytest.approx(margin - [0.09, 0.09, 0.01])
    assert slack[0, 0] < 0 < slack[2, 0]
