from types import SimpleNamespace

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros import PairConstraint
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.true_constraints import Violation, closest_approach
from budget_dmpc_ros.certificate.verdict import judge_step
from budget_dmpc_ros.geometry import so3

APART = [[0, 0, 0], [2, 0, 0]]
AT_REST = scenario(APART, APART, world={"mean_motion": 0}, controller={"sample_time": 1})


class NotAbreast(PairConstraint):
    """The first keeps 0.1 m from a height of 1 m above the second."""

    per_metre = 1.0

    def value(self, first, second):
        return 0.1 - np.abs(first[:, 2] - second[:, 2] - 1)


def violations(formation, before, after):
    objects = np.array([body.start for body in formation.objects]).reshape(-1, 13)
    idle = {agent: SimpleNamespace(command=np.zeros(6)) for agent in range(formation.size)}
    return formation.problem.true_constraints.violations(
        StepRecord(0, before, statuses=idle, objects=objects), StepRecord(1, after, objects=objects)
    )


def out_and_back(formation, column, speed):
    """The first agent leaves its start and returns in one sample of a second, a quarter of that `speed` away."""
    before = formation.starts.copy()
    after = before.copy()
    before[0, column] = speed
    after[0, column] = -speed
    return before, after


def test_a_pass_between_two_safe_samples_is_seen():
    formation = formation_of(HEAD_ON)
    before = formation.starts.copy()
    before[0, 1] = 0.3
    before[:, 3] = [2.4 / 0.14, -2.4 / 0.14]
    after = before.copy()
    after[:, 0] *= -1
    paths = formation.problem.true_constraints.paths(before, after)
    assert closest_approach(paths) == pytest.approx((0.3, 0, 1))
    assert violations(formation, before, after) == [Violation(0, "min_distance to sc2", pytest.approx(0.4), 1)]


def test_pruning_never_misses_the_closest_pair():
    random = np.random.default_rng(0)
    for _ in range(20):
        paths = random.uniform(-3, 3, (12, 1, 3)) + np.linspace(0, 1, 400)[:, None] * random.standard_normal((12, 1, 3))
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
    assert not violations(formation, after, after)
    after[0, columns] = value
    assert violations(formation, after, after)[0].limit.startswith(name)


@pytest.mark.parametrize(
    ("setting", "limit", "column", "speed"),
    [
        ("world.box=[5, 1, 5]", "box", 4, 4),
        ("world.keep_out=[{center: [0, 2, 0], radius: 1}]", "keep_out", 4, 4),
        ("world.keep_out=[{center: [0, 2, 0], size: [1, 2, 1]}]", "keep_out", 4, 4),
        ("agents.0.corridor={apex: [0, 1, 0], axis: [0, -1, 0], half_angle_deg: 89.99}", "corridor", 4, 4),
        ("coupling.min_distance=1", "min_distance to sc2", 3, 4),
        ("coupling.max_distance=3", "max_distance to sc2", 3, -4),
        ("coupling.max_relative_angle=0.1", "max_relative_angle to sc2", 12, 0.4),
        ("objects=[{name: rock, start: {position: [0, 1.7, 0]}}]", "its distance to rock", 4, 4),
    ],
)
def test_a_limit_that_is_broken_only_between_samples_is_seen_and_a_near_miss_is_not(setting, limit, column, speed):
    formation = formation_of(AT_REST, setting, "vehicle.inertia=[1, 1, 1]")
    near = 0.1 if column == 12 else 1e-4  # only a turn has an error bound here
    assert not violations(formation, *out_and_back(formation, column, speed * (1 - 4 * near)))
    (found,) = violations(formation, *out_and_back(formation, column, speed * 1.0001))
    assert found.limit == limit
    assert found.amount == pytest.approx(1e-4, rel=0.01) or not found.certain


def test_a_users_constraint_is_followed_between_samples():
    custom = f"coupling.custom=[{{type: '{__name__}:NotAbreast', pairs: [[sc1, sc2]]}}]"
    formation = formation_of(AT_REST, custom)
    assert not violations(formation, *out_and_back(formation, 5, 3.59))
    (found,) = violations(formation, *out_and_back(formation, 5, 3.8))
    assert (found.agent, found.partner, found.certain) == (0, 1, True)
    assert found.amount == pytest.approx(0.05)


def test_a_speed_that_peaks_between_samples_is_seen():
    formation = formation_of(AT_REST, "vehicle.max_speed=1.4")
    after = formation.starts.copy()
    after[0, 1] = 1  # from rest to rest, which takes 1.5 m/s in the middle
    assert violations(formation, formation.starts, after) == [Violation(0, "max_speed", pytest.approx(0.1, abs=1e-5))]


def test_a_rate_that_the_gyroscopic_term_may_lift_over_its_limit_is_not_certified():
    before = formation_of(AT_REST).starts.copy()
    after = before.copy()
    before[0, 10:] = 0.3, 0.4, 0
    after[0, 10:] = 0.3, 0.3999, 0.008
    round_body = formation_of(AT_REST, "vehicle={max_angular_rate: 0.5, inertia: [1, 1, 1]}")
    slender = formation_of(AT_REST, "vehicle={max_angular_rate: 0.5, inertia: [1, 0.3, 1]}")
    assert not violations(round_body, before, after)
    (found,) = violations(slender, before, after)
    assert found.text == "may have broken max_angular_rate"


def test_thrust_that_turns_with_the_body_widens_the_path():
    settings = "world.box=[5, 1.0001, 5]", "vehicle.max_angular_rate=3"
    before, after = out_and_back(formation_of(AT_REST), 4, 4)
    before[0, 12] = after[0, 12] = 0.5
    after[0, 6:10] = so3.exp(np.array([0, 0, 0.5]))
    assert not violations(formation_of(AT_REST, *settings), before, after)
    (found,) = violations(formation_of(AT_REST, *settings, "plant.model=continuous"), before, after)
    assert found.text == "may have broken box"


def test_an_estimate_vouches_for_a_limit_only_with_clearance_for_its_noise():
    plant = "plant={model: external, noise: {velocity: 0.01, acceleration: 1.0e-6}}"
    formation = formation_of(AT_REST, plant, "vehicle.max_speed=1", "controller.tracking_bound=0.1")
    for speed, expected in [(0.94, []), (0.96, ["may have broken max_speed"]), (1.06, ["broke max_speed"])]:
        before = formation.starts.copy()
        before[0, 4] = speed
        after = before.copy()
        after[0, 1] = speed
        assert [found.text for found in violations(formation, before, after)] == expected


@pytest.mark.parametrize("plant", ["{model: external}", "{model: continuous, sensor_rate: 0.05}"])
def test_a_lab_that_declares_no_noise_can_show_a_slow_turn_to_be_slow_at_long_samples(plant):
    alone = scenario([[0, 0, 0]], [[0, 0, 0]], world={"mean_motion": 0.0011}, controller={"sample_time": 60})
    formation = formation_of(alone, f"plant={plant}", "vehicle={max_angular_rate: 0.01, max_acceleration: 0.001}")
    before = formation.starts.copy()
    before[0, 10:] = 0.002, 0.001, 0
    assert not violations(formation, before, formation.vehicles[0].dynamics.step(before, np.zeros((1, 6))))


def test_a_push_does_not_hide_the_path_that_led_up_to_it():
    push = "faults.pushes=[{time: 1, agent: sc1, velocity: [0, 8, 0]}]"
    formation = formation_of(AT_REST, "world.box=[5, 0.9, 5]", push, "vehicle.max_speed=4.5")
    before, after = out_and_back(formation, 4, 4)
    after[0, 4] += 8
    assert violations(formation, before, after) == [Violation(0, "box", pytest.approx(0.1))]
    before[0, 4] = 0
    after[0, 4] = 8
    assert violations(formation, before, after) == [Violation(0, "max_speed", pytest.approx(3.5))]


def test_every_pair_that_breaks_a_limit_is_named():
    places = [[0, 0, 0], [1, 0, 0], [2, 0, 0], [3, 0, 0]]
    formation = formation_of(scenario(places, places), "coupling.max_distance=4")
    states = formation.starts.copy()
    states[:, 0] = 0, 0.5, 5, 5.1
    found = {(one.limit.split()[0], one.agent, one.partner) for one in violations(formation, states, states)}
    too_far = {("max_distance", first, second) for first in (0, 1) for second in (2, 3)}
    assert found == {("min_distance", 0, 1), ("min_distance", 2, 3)} | too_far


def test_a_step_whose_first_state_is_not_on_record_is_uncertified():
    problem = formation_of(AT_REST).problem
    record, after = flight(AT_REST, "steps=1").frames
    assert not judge_step(problem, record, after, in_sequence=True).failures
    record.states[1] = np.nan
    verdict = judge_step(problem, record, after, in_sequence=True)
    assert verdict.failures == ["sc2: its path through the step is not known"]
    assert verdict.certified_agents.tolist() == [True, False]


def test_the_execution_margin_is_the_papers():
    formation = formation_of("main_adaptive")
    pairs = (np.array([0]), np.array([1]))
    spare = formation.problem.scheme.guaranteed_reserve(np.array([0.05]), np.array([0.02]))
    margin = 1e-5 + formation.problem.coupling.lipschitz * (0.05 + 0.03)
    errors = np.array([0.04, 0.05]), np.array([0.01, 0.0])
    slack = formation.problem.tracking.execution_slack(formation.problem.coupling, pairs, spare=spare, errors=errors)
    assert slack[:, 0] == pytest.approx(margin - [0.09, 0.09, 0.01])
    assert slack[0, 0] < 0 < slack[2, 0]
