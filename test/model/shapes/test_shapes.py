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
    """Of all lengths, with some that are points and some along the box's edges."""
    random = np.random.default_rng(0)
    first = random.uniform(-2, 2, (count, 3))
    steps = random.normal(size=(count, 3)) * random.choice([0, 0.01, 1, 2], (count, 1))
    steps[::7] = np.diff(BOX.edges[0], axis=0)
    return first, first + steps


def gaps(shapes, first, last, within=9.0):
    return shapes.gaps(np.zeros(len(first), np.intp), first, last, within)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_is_the_distance_of_the_whole_chord_and_never_more(kind):
    (shapes, described), (first, last) = KINDS[kind], chords()
    true, found = distance_to_keep_out(first + ALONG * (last - first), described).min(axis=0), gaps(shapes, first, last)
    outside = true > 3e-3
    assert outside.any() and not outside.all() and (found <= true + 1e-12).all()
    assert np.allclose(found[outside], true[outside], atol=1e-3) and (gaps(shapes, first, last, 0.0) <= found).all()
    assert np.allclose(gaps(shapes.grown(0.3), first, last), found - 0.3)


@pytest.mark.parametrize("rank", [3, 2, 1, 0])
def test_so_it_is_for_the_hull_of_any_points(rank):
    points, (first, last) = np.random.default_rng(1).normal(size=(14, 3)) * 0.5 * (np.arange(3) < rank), chords(12)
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
    assert FreeSpace(None, (wall,), True).clearance(path) < 0 == FreeSpace(None, (wall,), False).clearance(path)


def test_distant_shapes_are_skipped_and_that_changes_nothing():
    random, (first, last) = np.random.default_rng(2), chords(60)
    boxes = ConvexHulls.from_polytopes(
        [box(centre, np.full(3, 0.4), np.eye(3)) for centre in random.uniform(-4, 4, (90, 3))], [0.1] * 90
    )
    each = [boxes.gaps(np.full(60, number), first, last, 0.5)[0] for number in range(90)]
    found = FreeSpace(None, (boxes,), True).clearance(np.stack([first, last], axis=1), 0.5)
    assert np.allclose(np.maximum(found, 0), np.clip(np.min(each, axis=0), 0, 0.5)) and (found < 0).any()


def test_a_path_that_is_not_a_number_is_not_clear():
    with np.errstate(all="ignore"):
        for shapes in (*(shapes for shapes, _ in KINDS.values()), CONE):
            assert np.isnan(FreeSpace(None, (shapes,), True).clearance(np.full((3, 3), np.nan)))


def test_a_chord_that_passes_a_corridor_is_in_the_cone_wherever_it_is_within_the_length():
    first, last = chords(3000)
    points = first + ALONG[::20] * (last - first)
    ranges = np.linalg.norm(points, axis=-1)
    keeps = ((ranges >= 1.5) | (points[..., 1] >= ranges * np.cos(np.radians(25)))).all(axis=0)
    passes, still = gaps(CONE, first, last) >= 0, (first == last).all(axis=1)
    assert keeps[passes].all() and (keeps == passes)[still].all() and (ranges[0, passes] < 1.5).any()


@pytest.mark.parametrize("axis", [[1, 1, 1], [1, 1, 0], [3, 4, 0]])
def test_on_an_oblique_axis_only_what_is_ahead_of_the_apex_is_in_the_cone(axis):
    cone, along = ApproachCorridor(np.zeros(3), axis / np.linalg.norm(axis), 0.2, np.inf), np.linspace(-3, 3, 200)
    points = along[:, None] * axis
    assert gaps(cone, points, points) == pytest.approx(np.sin(0.2) * along * np.linalg.norm(axis))


@pytest.mark.parametrize("shapes", [*(shapes for shapes, _ in KINDS.values()), CONE.grown(0.02)], ids=type)
def test_the_solvers_rows_hold_the_shift_and_only_plans_that_pass(shapes):
    random, space, tried = np.random.default_rng(3), FreeSpace(None, (shapes,), True), 0
    for _ in range(400):
        shift = np.zeros((4, 13))
        shift[:, :3] = random.uniform(-1.6, 1.6, 3) + random.normal(0, 0.15, (4, 3)).cumsum(axis=0)
        if space.clearance(shift[:, :3]) == 0 and (rows := space.regions(TrustRegion(shift, 0.3, 0.0, False))):
            (stages, normals, bounds), plans = rows[0], shift[:, :3] + random.uniform(-0.17, 0.17, (50, 4, 3))
            plans[:, 0], plans[0] = shift[0, :3], shift[:, :3]
            kept = ((plans[:, stages + 1] * normals).sum(axis=-1) >= bounds - 1e-12).all(axis=1)
            assert kept[0] and (space.clearance(plans[kept]) > -1e-9).all()
            tried += (space.clearance(plans) < 0).any()
    assert tried > 10


@pytest.mark.parametrize("kind", ["box", "capsule"])
def test_a_drawing_lies_on_its_shape_and_faces_outward(kind):
    shapes, described = KINDS[kind]
    triangles = shapes.drawing((-9, 9)).triangles
    outward = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    assert np.allclose(distance_to_keep_out(triangles, described), 0, atol=1e-8)
    assert ((outward * (triangles[:, 0] - triangles.mean(axis=(0, 1)))).sum(axis=1) > 0).all()
