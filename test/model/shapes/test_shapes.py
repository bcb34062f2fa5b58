"""The gaps of every kind of keep-out, against other people's geometry."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry.polytope import box, convex_hull, segment
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.shapes.corridor import ApproachCorridor
from budget_dmpc_ros.model.shapes.hulls import ConvexHulls
from budget_dmpc_ros.model.shapes.spheres import Spheres
from budget_dmpc_ros.model.solver_rows import TrustRegion
from trials.references.distances import distance_to_keep_out

ALONG = np.linspace(0, 1, 2001)[:, None, None]
TURN = [20, -35, 50]
BOX = box(np.array([0.2, 0, 0.1]), np.array([1, 2, 0.1]), Rotation.from_euler("xyz", TURN, degrees=True).as_matrix())
KINDS = {
    "sphere": (Spheres(np.zeros((1, 3)), np.ones(1)), {"center": [0, 0, 0], "radius": 1}),
    "box": (
        ConvexHulls.from_polytopes([BOX], [0.0]),
        {"center": [0.2, 0, 0.1], "size": [1, 2, 0.1], "orientation_rpy_deg": TURN},
    ),
    "capsule": (
        ConvexHulls.from_polytopes([segment(np.zeros(3), np.ones(3))], [0.4]),
        {"from": [0, 0, 0], "to": [1, 1, 1], "radius": 0.4},
    ),
}
CONE = ApproachCorridor(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.radians(25), 1.5)


def chords(count=400):
    """Return the ends of chords of all lengths, with some that are points and some along the box's edges."""
    random = np.random.default_rng(0)
    first = random.uniform(-2, 2, (count, 3))
    steps = random.normal(size=(count, 3)) * random.choice([0, 0.01, 1, 2], (count, 1))
    steps[::7] = np.diff(BOX.edges[0], axis=0)
    return first, first + steps


def gaps(shapes, first, last, within=9.0):
    return shapes.gaps(np.zeros(len(first), np.intp), first, last, within)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_is_the_distance_of_the_whole_chord_and_never_more(kind):
    shapes, described = KINDS[kind]
    first, last = chords()
    true = distance_to_keep_out(first + ALONG * (last - first), described).min(axis=0)
    found = gaps(shapes, first, last)

    outside = true > 3e-3
    assert outside.any()
    assert not outside.all()
    assert (found <= true + 1e-12).all()
    assert np.allclose(found[outside], true[outside], atol=1e-3)
    assert (gaps(shapes, first, last, 0.0) <= found).all()
    assert np.allclose(gaps(shapes.grown(0.3), first, last), found - 0.3)


@pytest.mark.parametrize("rank", [3, 2, 1, 0])
def test_the_gap_from_a_convex_hull_of_any_rank_is_the_distance_of_the_whole_chord(rank):
    first, last = chords(12)
    points = np.random.default_rng(1).normal(size=(14, 3)) * 0.5 * (np.arange(3) < rank)
    points = Rotation.from_rotvec([0.3, 0.2, 0.1]).apply(points)
    found = gaps(ConvexHulls.from_polytopes([convex_hull(points)], [0.0]), first, last)
    for a, b, gap in zip(first, last, found, strict=True):
        nearest = minimize(
            lambda x, a=a, b=b: np.sum((a + x[0] * (b - a) - x[1:] @ points) ** 2),
            np.full(15, 1 / 14),
            bounds=[(0, 1)] * 15,
            constraints={"type": "eq", "fun": lambda x: x[1:].sum() - 1},
            tol=1e-14,
        )
        assert max(gap, 0) == pytest.approx(np.sqrt(nearest.fun), abs=1e-5)


def test_a_chord_through_a_thin_wall_is_inside_though_its_ends_are_not():
    wall = ConvexHulls.from_polytopes([box(np.zeros(3), np.array([1e-3, 5, 5]), np.eye(3))], [0.0])
    path = np.array([[-1.0, 0, 0], [1, 0, 0]])
    assert FreeSpace(None, (wall,), True).clearance(path) < 0
    assert FreeSpace(None, (wall,), False).clearance(path) == 0


def test_skipping_distant_shapes_does_not_change_the_clearance():
    random = np.random.default_rng(2)
    first, last = chords(60)
    boxes = ConvexHulls.from_polytopes(
        [box(centre, np.full(3, 0.4), np.eye(3)) for centre in random.uniform(-4, 4, (90, 3))], [0.1] * 90
    )
    each = [boxes.gaps(np.full(60, number), first, last, 0.5)[0] for number in range(90)]
    found = FreeSpace(None, (boxes,), True).clearance(np.stack([first, last], axis=1), 0.5)
    assert np.allclose(np.maximum(found, 0), np.clip(np.min(each, axis=0), 0, 0.5))
    assert (found < 0).any()


def test_a_path_that_is_not_a_number_is_not_clear():
    with np.errstate(all="ignore"):
        for shapes in (*(shapes for shapes, _ in KINDS.values()), CONE):
            assert np.isnan(FreeSpace(None, (shapes,), True).clearance(np.full((3, 3), np.nan)))


def test_a_chord_that_passes_a_corridor_is_in_the_cone_wherever_it_is_within_the_length():
    first, last = chords(3000)
    points = first + ALONG[::20] * (last - first)
    ranges = np.linalg.norm(points, axis=-1)
    keeps = ((ranges >= 1.5) | (points[..., 1] >= ranges * np.cos(np.radians(25)))).all(axis=0)
    passes = gaps(CONE, first, last) >= 0
    is_point = (first == last).all(axis=1)
    assert keeps[passes].all()
    assert (keeps == passes)[is_point].all()
    assert (ranges[0, passes] < 1.5).any()


@pytest.mark.parametrize("axis", [[1, 1, 1], [1, 1, 0], [3, 4, 0]])
def test_on_an_oblique_axis_only_what_is_ahead_of_the_apex_is_in_the_cone(axis):
    cone = ApproachCorridor(np.zeros(3), axis / np.linalg.norm(axis), 0.2, np.inf)
    along = np.linspace(-3, 3, 200)
    points = along[:, None] * axis
    assert gaps(cone, points, points) == pytest.approx(np.sin(0.2) * along * np.linalg.norm(axis))


@pytest.mark.parametrize("shapes", [*(shapes for shapes, _ in KINDS.values()), CONE.grown(0.02)], ids=type)
def test_the_solver_rows_admit_the_shift_and_only_plans_that_are_clear(shapes):
    random = np.random.default_rng(3)
    space = FreeSpace(None, (shapes,), True)
    cases_with_an_intrusion = 0
    for _ in range(400):
        shift = np.zeros((4, 13))
        shift[:, :3] = random.uniform(-1.6, 1.6, 3) + random.normal(0, 0.15, (4, 3)).cumsum(axis=0)
        if space.clearance(shift[:, :3]) != 0:
            continue
        rows = space.regions(TrustRegion(shift, 0.3, 0.0, False))
        if not rows:
            continue

        # Every plan starts where the shift does, and the first plan is the shift.
        plans = shift[:, :3] + random.uniform(-0.17, 0.17, (50, 4, 3))
        plans[:, 0] = shift[0, :3]
        plans[0] = shift[:, :3]
        stages, normals, bounds = rows[0]
        is_admitted = ((plans[:, stages + 1] * normals).sum(axis=-1) >= bounds - 1e-12).all(axis=1)
        assert is_admitted[0]
        assert (space.clearance(plans[is_admitted]) > -1e-9).all()
        if (space.clearance(plans) < 0).any():
            cases_with_an_intrusion += 1
    assert cases_with_an_intrusion > 10


@pytest.mark.parametrize("kind", ["box", "capsule"])
def test_a_drawing_lies_on_its_shape_and_faces_outward(kind):
    shapes, described = KINDS[kind]
    triangles = shapes.drawing((-9, 9)).triangles
    outward = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    assert np.allclose(distance_to_keep_out(triangles, described), 0, atol=1e-8)
    assert ((outward * (triangles[:, 0] - triangles.mean(axis=(0, 1)))).sum(axis=1) > 0).all()
