import numpy as np

from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap

AGENTS = range(4)


def as_list(steps):
    return [steps.step_of(agent) for agent in AGENTS]


def test_a_sparse_step_map_behaves_as_a_list_of_steps_would():
    random = np.random.default_rng(0)

    def some_agents():
        return random.permutation(4)[: random.integers(5)].tolist()

    def random_map():
        exceptions = {agent: int(random.integers(5)) for agent in some_agents()}
        return SparseStepMap(4, int(random.integers(5)), exceptions)

    for _ in range(2000):
        one = random_map()
        other = random_map()
        step = int(random.integers(6))
        excluded = some_agents()
        steps = as_list(one)
        assert as_list(one.maximum(other)) == list(map(max, steps, as_list(other)))
        assert as_list(one.mapped(lambda value: -value)) == [-value for value in steps]
        assert one.agents_before(step) == [agent for agent in AGENTS if steps[agent] < step]
        counted = [steps[agent] for agent in AGENTS if agent not in excluded]
        assert one.earliest(step, excluding=excluded) == min([step, *counted])


def test_the_maximum_of_two_step_maps_ignores_nan():
    steps = SparseStepMap(9, 1, {2: 0})
    assert steps.maximum(SparseStepMap(9, np.nan, {2: np.nan, 3: np.nan})) == steps


def test_the_maximum_of_two_step_maps_stores_no_exception_that_equals_the_default():
    assert SparseStepMap(9, 1, {2: 0, 3: 4}).maximum(SparseStepMap(9, 5, {4: 5})) == SparseStepMap(9, 5, {})
