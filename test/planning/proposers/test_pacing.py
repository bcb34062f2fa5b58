import numpy as np
import pytest
from flights import flight, scenario

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.planning.proposers.approach import THRUST_SHARE, approach_positions, least_time
from trials.scenarios.crowds import CROWD_CASES


@pytest.mark.parametrize(("source", "deadline"), [("cube8", 3.5), ("random20", 4.0)])
def test_the_public_crowds_get_through_in_time(source, deadline):
    run = simulate(load_scenario(CROWD_CASES[source], ["controller.budget.rule=directional"]))
    goals = [agent.goal.position for agent in run.scenario.agents]
    distances = np.linalg.norm(run.states[..., :3] - goals, axis=-1)
    last_step_in_time = np.flatnonzero(run.times <= deadline)[-1]
    assert run.certified
    assert distances[last_step_in_time:].max() <= 0.1


def test_a_short_trip_is_flown_gently_while_the_fleet_waits_for_a_long_one():
    alone = flight(scenario([[0, 5, 0]], [[2, 5, 0]])).check_arrived()
    fleet = flight(scenario([[0, 5, 0], [0, 0, 0]], [[2, 5, 0], [8, 0, 0]])).check_arrived()
    assert fleet.states[:, 0, 3].max() < 0.6 * alone.states[:, 0, 3].max()
    assert fleet.summary["arrival_time"] < 1.25 * 2 * np.sqrt(8 / 0.36)


def test_the_approach_leaves_from_the_state_and_ends_at_rest_within_the_thrust():
    random = np.random.default_rng(0)
    for _ in range(100):
        target = random.uniform(2, 4, 3) * random.choice([-1, 1], 3)
        state = np.zeros(13)
        state[3:6] = random.uniform(-1, 1, 3)
        times, step = np.linspace(0, least_time(state, target, 0.5), 2001, retstep=True)
        path = approach_positions(state, target, times[-1], times[:, None])
        velocities = np.diff(path, axis=0) / step
        assert path[[0, -1]] == pytest.approx(np.array([state[:3], target]))
        assert velocities[[0, -1]] == pytest.approx(np.array([state[3:6], np.zeros(3)]), abs=5e-3)
        assert np.abs(np.diff(velocities, axis=0) / step).max() == pytest.approx(THRUST_SHARE * 0.5, rel=1e-3)
