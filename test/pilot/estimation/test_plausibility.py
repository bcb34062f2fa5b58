"""A state in the wrong unit or axes is refused, with its likely cause."""

import numpy as np
import pytest
from pilot.measurements import ODOM, alarm_texts, feed_poses, navigator_of

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import at_rest
from budget_dmpc_ros.pilot.navigator import Reading

TABLE = "world.box=[6, 1.7, 1]", "vehicle.planar=true", ODOM


def refusal_reason(position, turn=(0, 0, 0), settings=TABLE):
    navigator = navigator_of(*settings)
    navigator.observe(Reading(0.0, at_rest(np.r_[position, so3.exp(np.radians(turn))])))
    is_refused = bool(navigator.refusal_reason(0.0))
    assert (navigator.state(0.0, 0.0) is None) == is_refused
    assert (navigator.dead_reckoned_state(0.0) is None) == is_refused
    return navigator.refusal_reason(0.0)


@pytest.mark.parametrize(
    ("scale", "words"),
    [(1000, "3,994 m from the box: millimetres?"), (100, "centimetres?"), (39.37, "inches?"), (3.28, "feet?")],
)
def test_a_state_far_outside_the_box_is_refused_with_its_likely_unit(scale, words):
    assert words in refusal_reason([4 * scale, 0, 0.3 * scale])


def test_without_a_box_the_limit_follows_from_the_scenario_and_is_wider_in_an_orbit():
    assert "from the origin: millimetres?" in refusal_reason([4000, 0, 0], settings=[ODOM])
    assert not refusal_reason([100, 0, 0], settings=[ODOM])
    orbit = [ODOM, "world.mean_motion=0.001"]
    assert "millimetres?" in refusal_reason([4000, 0, 0], settings=orbit)
    assert not refusal_reason([1000, 0, 0], settings=orbit)
    assert not refusal_reason([4000, 0, 0], settings=[*orbit, "agents.0.start={position: [0, 3000, 0]}"])


def test_a_vehicle_slightly_outside_the_box_or_askew_or_with_high_markers_is_accepted():
    assert not refusal_reason([6.5, 2.2, 40.0], (5, -5, 170))


@pytest.mark.parametrize(
    ("turn", "words"),
    [((-90, 0, 0), "90° from upright: is y up?"), ((0, 180, 0), "is z down?"), ((25, 0, 0), "askew?")],
)
def test_a_planar_vehicle_must_be_upright(turn, words):
    assert words in refusal_reason([1, 0, 0], turn)
    assert not refusal_reason([1, 0, 0], turn, settings=[ODOM])


def test_millimetres_near_the_origin_are_known_by_their_noise():
    navigator = navigator_of("world.mean_motion=0.001")
    state = at_rest(np.array([0, 0, 0, 0, 0, 0, 1.0]))
    random = np.random.default_rng(0)
    errors = feed_poses(
        navigator, lambda time: state + np.r_[0.5 * random.standard_normal(3), [0] * 10], np.arange(99) * 0.01
    )
    assert np.isnan(errors).all()
    assert "in plant.noise: millimetres" in alarm_texts(navigator)
