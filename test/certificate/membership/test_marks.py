import numpy as np

from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap


def test_marks_behave_as_a_list_of_them_would():
    draw = np.random.default_rng(0)

    def drawn():
        special = {int(agent): int(draw.integers(5)) for agent in draw.permutation(4)[: draw.integers(5)]}
        marks = SparseStepMap(4, int(draw.integers(5)), special)
        return marks, [marks.step_of(agent) for agent in range(4)]

    for _ in range(2000):
        (one, first), (other, second), step = drawn(), drawn(), int(draw.integers(6))
        but = draw.permutation(4)[: draw.integers(5)].tolist()
        assert [one.maximum(other).of(agent) for agent in range(4)] == list(map(max, first, second))
        assert [one.changed(lambda mark: -mark).of(agent) for agent in range(4)] == [-mark for mark in first]
        assert one.before(step) == [agent for agent in range(4) if first[agent] < step]
        assert one.earliest(step, excluding=but) == min([step] + [first[a] for a in range(4) if a not in but])


def test_nan_raises_nothing_and_those_that_are_alike_take_no_room():
    assert SparseStepMap(9, 1, {2: 0}).maximum(SparseStepMap(9, np.nan, {2: np.nan, 3: np.nan})) == SparseStepMap(
        9, 1, {2: 0}
    )
    assert SparseStepMap(9, 1, {2: 0, 3: 4}).maximum(SparseStepMap(9, 5, {4: 5})) == SparseStepMap(9, 5, {})
