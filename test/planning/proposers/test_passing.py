import numpy as np
import pytest
from flights import HEAD_ON, formation_of

from budget_dmpc_ros.geometry.vectors import nearest_on_chords, norm
from budget_dmpc_ros.planning.proposers.passing import HeadingSelector
from budget_dmpc_ros.scenario.building.agent import make_agent

ORIGIN = (0.0, 0.0, 0.0)
AHEAD = (1.0, 0.0, 0.0)
DISTANCE = 3.0
MARGIN = 0.03
PLANAR = "vehicle.planar=true"


def make_selector(*overrides, bias=1.0):
    context = make_agent(formation_of(HEAD_ON, *overrides), 0, 0).negotiator.proposer.guidance.context
    return HeadingSelector(context, sight=1000.0, bias=bias, margin=MARGIN)


def sphere(offset, radius=0.5, velocity=ORIGIN):
    return (*offset, radius, *velocity)


def least_gap(heading, spheres):
    """The least distance from any sphere's surface, as the end flies straight for DISTANCE."""
    table = np.array(spheres)
    offsets = table[:, :3]
    relative_paths = np.stack([offsets, offsets + DISTANCE * (table[:, 4:] - heading)], axis=1)
    return (norm(nearest_on_chords(relative_paths))[:, 0] - table[:, 3]).min()


@pytest.mark.parametrize(
    "harmless",
    [sphere((1, 0.6, 0)), sphere((-1, 0, 0)), sphere((4, 0, 0)), sphere((1, 0, 0), velocity=(0, 1, 0))],
    ids=["beside", "behind", "beyond the goal", "leaving"],
)
def test_a_sphere_that_is_not_in_the_way_causes_no_swerve(harmless):
    assert make_selector().steer(ORIGIN, AHEAD, DISTANCE, [harmless]) == AHEAD


@pytest.mark.parametrize(("roll", "side"), [(0.0, -1), (np.pi, 1)])
def test_a_sphere_dead_ahead_is_passed_along_its_tangent_on_the_preferred_side(roll, side):
    passing = make_selector(PLANAR)
    passing.prefer(roll)
    angle = np.arcsin(0.5) + MARGIN
    heading = passing.steer(ORIGIN, AHEAD, DISTANCE, [sphere((1, 0, 0))])
    assert heading == pytest.approx([np.cos(angle), side * np.sin(angle), 0], abs=1e-5)


@pytest.mark.parametrize(("bias", "side"), [(1.0, 1), (np.inf, -1)])
def test_the_bias_decides_whether_a_much_shorter_way_on_the_left_is_taken(bias, side):
    heading = make_selector(PLANAR, bias=bias).steer(ORIGIN, AHEAD, DISTANCE, [sphere((1, -0.3, 0))])
    assert np.sign(heading[1]) == side


def test_a_side_of_the_box_on_the_right_sends_the_end_to_the_left():
    passing = make_selector(PLANAR, "world.box=[2, 1, 1]")
    assert passing.steer(ORIGIN, AHEAD, DISTANCE, [sphere((1, 0, 0))])[1] < 0
    assert passing.steer((0.0, -1.0, 0.0), AHEAD, DISTANCE, [sphere((1, 0, 0))])[1] > 0


def test_the_last_heading_wins_a_close_call():
    close_call = [sphere((1, -0.17, 0))]
    for earlier, side in ((sphere((1, 0.3, 0)), -1), (sphere((1, -0.4, 0)), 1)):
        passing = make_selector(PLANAR)
        passing.steer(ORIGIN, AHEAD, DISTANCE, [earlier])
        assert np.sign(passing.steer(ORIGIN, AHEAD, DISTANCE, close_call)[1]) == side


@pytest.mark.parametrize("overrides", [[], [PLANAR]])
def test_the_heading_clears_a_random_group_of_moving_spheres(overrides):
    passing = make_selector(*overrides)
    random = np.random.default_rng(0)
    axes = np.array([1, 1, not overrides])
    swerves = 0
    for _ in range(100):
        offsets = [1.5, 0, 0] + random.uniform(-0.6, 0.6, (4, 3)) * axes
        velocities = random.uniform(-0.1, 0.1, (4, 3)) * axes
        spheres = np.column_stack([offsets, np.full(4, 0.4), velocities]).tolist()
        heading = passing.steer(ORIGIN, AHEAD, DISTANCE, spheres)
        assert norm(np.array(heading)) == pytest.approx(1)
        assert least_gap(heading, spheres) > -1e-6
        swerves += heading != AHEAD
    assert swerves > 50
