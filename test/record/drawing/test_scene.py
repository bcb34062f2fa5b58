"""The scene, read back with rclpy's own deserialiser, and its place in run.mcap."""

import dataclasses

import numpy as np
import pytest
from flights import flight, formation_of
from mcap.reader import make_reader
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from budget_dmpc_ros.certificate.packets import ADRIFT, BLIND
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import POSE, at_rest
from budget_dmpc_ros.record.drawing import messages, scene
from budget_dmpc_ros.record.drawing.scene import Scene
from budget_dmpc_ros.record.folder import RunFolder, create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

TURN = (np.array([1.0, 2.0, 3.0, 4.0]) / np.sqrt(30)).tolist()
SCENARIO = {
    "steps": 70,
    "world": {"box": [5, 6, 7], "keep_out": [{"center": [0, 3, 1], "radius": 0.4}]},
    "coupling": {"min_distance": 0.5, "graph": "complete"},
    "controller": {"horizon": 8},
    "plant": {"frame_id": "lab"},
    "agents": [
        {"name": "a", "start": {"position": [1, 0, 0], "orientation_xyzw": TURN}, "goal": {"position": [1, 0.5, 0]}},
        {"name": "second", "start": {"position": [-1, 0, 0]}, "goal": {"position": [-1, 0, 0.5]}},
    ],
}
STORE = get_typestore(Stores.ROS2_KILTED)


def record(folder, *overrides):
    formation = Formation(load_scenario(SCENARIO, overrides))
    fly(Fleet(formation), create_folder(folder, formation.scenario))
    return RunFolder(folder)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("scene"))


@pytest.fixture
def first(run):
    return next(iter(run.frames()))


def recorded(run, topic):
    with (run.path / "run.mcap").open("rb") as file:
        found = make_reader(file).iter_messages(topics=[topic])
        return {round(m.log_time * 1e-9 / run.formation.sample_time): (schema, m.data) for schema, _, m in found}


def shown(data):
    markers = deserialize_message(data, MarkerArray).markers
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    return {(marker.ns, marker.id): marker for marker in markers if marker.action == Marker.ADD}


def scene_of(formation):
    return Scene(formation.problem, formation.vehicles, formation.scenario.plant)


def picture(formation, *frames):
    view = scene_of(formation)
    for frame in frames:
        view.add(frame)
    return shown(view.markers(0))


def xyz(*points):
    return np.array([[point.x, point.y, point.z] for point in points])


def pose_of(position, turn):
    return [position.x, position.y, position.z, turn.x, turn.y, turn.z, turn.w]


def axes(marker, agent):
    lines = xyz(*marker.points).reshape(-1, 3, 2, 3)[agent]
    directions = lines[:, 1] - lines[:, 0]
    return lines[:, 0], (directions / np.linalg.norm(directions, axis=1, keepdims=True)).T


def later(frame, step, **changes):
    """`frame` again at `step`, with `changes` to the first agent's status."""
    statuses = {agent: dataclasses.replace(status, step=step) for agent, status in frame.statuses.items()}
    statuses[0] = dataclasses.replace(statuses[0], **changes)
    return dataclasses.replace(frame, step=step, statuses=statuses)


@pytest.mark.parametrize("distribution", [Stores.ROS2_JAZZY, Stores.ROS2_KILTED])
@pytest.mark.parametrize("topic", ["/tf", "/markers"])
def test_recorded_schemas_are_the_official_ones(run, topic, distribution):
    schema, data = recorded(run, topic)[0]
    own = get_typestore(Stores.EMPTY)
    official = get_typestore(distribution)
    own.register(get_types_from_msg(schema.data.decode(), schema.name))
    assert schema.encoding == "ros2msg"
    assert own.hash_rihs01(schema.name) == official.hash_rihs01(schema.name)
    assert bytes(official.serialize_cdr(own.deserialize_cdr(data, schema.name), schema.name)) == data


@pytest.mark.parametrize("length", range(1, 10))
def test_bytes_are_aligned_for_any_length_of_text(length):
    text = "é" + "x" * length
    points = np.arange(6.0).reshape(2, 3)
    marker = messages.Marker(text, 7, messages.MarkerType.LINE_LIST, 2.0, (1, 0, 0, 1), points=points, text=text[:-1])
    for read in deserialize_message(messages.encode_markers(text, 3_000_000_004, [marker] * 2), MarkerArray).markers:
        assert (read.header.frame_id, read.ns, read.text, read.id) == (text, text, text[:-1], 7)
        assert (read.header.stamp.sec, read.header.stamp.nanosec, read.type) == (3, 4, Marker.LINE_LIST)
        assert np.array_equal(xyz(*read.points), points)
    poses = np.arange(14.0).reshape(2, 7)
    path = deserialize_message(messages.encode_path(text, 0, poses, 1.5), Path)
    assert [pose_of(each.pose.position, each.pose.orientation) for each in path.poses] == poses.tolist()
    assert (path.poses[1].header.stamp.sec, path.poses[1].header.stamp.nanosec) == (1, 500_000_000)


def test_each_point_and_colour_of_a_marker_keeps_its_own_value():
    points = np.arange(15.0).reshape(5, 3)
    colours = np.arange(20.0).reshape(5, 4) / 32
    marker = messages.point_marker("layer", messages.MarkerType.SPHERE_LIST, 1.0, (1, 1, 1, 1), points, colours)
    read = shown(messages.encode_markers("world", 0, [marker]))["layer", 0]
    assert np.array_equal(xyz(*read.points), points)
    assert [[colour.r, colour.g, colour.b, colour.a] for colour in read.colors] == colours.tolist()


def test_recorded_transforms_bodies_and_triads_are_the_plants_states(run):
    frames = list(run.frames())
    transforms = recorded(run, "/tf")
    assert np.allclose(frames[0].states[0, 6:10], TURN) and len(transforms) > 5
    for step, (_, data) in recorded(run, "/markers").items():
        markers = shown(data)
        message = STORE.deserialize_cdr(transforms[step][1], messages.TF_MESSAGE)
        for agent, (name, link) in enumerate(zip(("a", "second"), message.transforms, strict=True)):
            pose = frames[step].states[agent, POSE]
            body = markers["bodies", agent].pose
            assert (link.header.frame_id, link.child_frame_id, markers["names", agent].text) == ("lab", name, name)
            assert pose_of(link.transform.translation, link.transform.rotation) == pose.tolist()
            assert pose_of(body.position, body.orientation) == pose.tolist()
            origins, matrix = axes(markers["triads", 0], agent)
            assert np.allclose(origins, pose[:3]) and np.allclose(matrix, Rotation.from_quat(pose[3:]).as_matrix())


def test_shapes_corridors_bodies_and_routes_are_drawn(tmp_path):
    wall = "world.keep_out=[{center: [1, 1, 0], size: [1, 0.2, 3]}]"
    cone = "agents.1.corridor={apex: [-1, 0, -2], axis: [0, 0, 1], half_angle_deg: 30, length: 4}"
    run = record(tmp_path, "steps=6", wall, cone, "agents.0.vehicle.radius=0.4", "agents.0.goal.position=[1, 2, 0]")
    markers = picture(run.formation, *run.frames())
    corners, rim = (xyz(*markers[layer, 0].points) for layer in ("keep_outs", "corridors"))
    assert len(corners) == 36 and np.allclose(np.abs(corners - [1, 1, 0]), [0.5, 0.1, 1.5])
    assert rim[:, 2].max() == pytest.approx(4 * np.cos(np.radians(30)) - 2) and markers["safety", 1].scale.x == 0.8
    assert np.allclose(xyz(markers["routes", 0].points[-1]), [1, 2, 0])


def test_the_ellipses_of_plans_and_of_goals_are_drawn():
    markers = picture(formation_of("inspection"), *flight("inspection", "steps=40").frames[:-1])
    ends, goals = (xyz(*markers[layer, 0].points) for layer in ("ellipses", "goal_orbits"))
    assert len(ends) == len(goals) == 160 and np.ptp(ends[:, 0]) > 10 and np.abs(ends[:, 1]).min() > 100
    assert np.abs(goals).max(axis=0) == pytest.approx([60, 120, 60], rel=0.01)


def test_a_parked_fleet_adds_nothing_to_the_record(run):
    steps = sorted(recorded(run, "/markers"))
    arrival = run.summary()["arrival_time"] / run.formation.sample_time
    assert np.diff(steps).min() >= 2
    assert arrival / 2 < steps[-1] < arrival + 10 < SCENARIO["steps"] - 10


def test_markers_can_be_left_out_of_the_record(tmp_path):
    run = record(tmp_path, "steps=2", "record.markers=false")
    assert recorded(run, "/truth") and not recorded(run, "/markers") and not recorded(run, "/tf")


def test_markers_have_the_sizes_and_positions_of_the_scenario_and_the_plans(run, first):
    markers = picture(run.formation, later(first, 0, budget=0.07, goal=np.array([2.0, 1.0, 0.0, *TURN])))
    assert (markers["keep_outs", 0].scale.x, markers["keep_outs", 0].pose.position.y) == (0.8, 3)
    assert markers["safety", 0].scale.x == 0.5  # two touch at the minimum distance
    assert np.array_equal(np.abs(xyz(*markers["box", 0].points)), [[5, 6, 7]] * 24)
    assert markers["budgets", 0].scale.x == 0.14
    assert np.array_equal(xyz(*markers["budgets", 0].points), first.plans[0].states.reshape(-1, 13)[:, :3])
    origins, matrix = axes(markers["goals", 0], 0)
    assert np.allclose(origins, [2, 1, 0]) and np.allclose(matrix, Rotation.from_quat(TURN).as_matrix())
    assert markers["goals", 0].colors[0].a < 0.5 < markers["triads", 0].colors[0].a
    assert ("budgets", 0) not in picture(run.formation, later(first, 0, budget=0.0))


@pytest.mark.parametrize(("reserve", "theirs", "gap"), [(0.1, 0.1, 0.05), (0.1, 0.02, 0.08), (0.3, 0.1, None)])
def test_a_disc_is_drawn_where_a_hyperplane_cuts_the_budget_tube(run, first, reserve, theirs, gap):
    apart = 0.5 + run.formation.problem.coupling.edges[0].margin + reserve
    for agent, plan in first.plans.items():
        plan.states = np.tile(at_rest(np.array([agent * apart, 0, 0, 0, 0, 0, 1])), run.formation.problem.horizon + 1)
    first.statuses[1].budget = theirs
    markers = picture(run.formation, later(first, 0, budget=0.1))
    if gap is None:
        assert ("walls", 0) not in markers
    else:
        plate = xyz(*markers["walls", 0].points)[:12]
        assert plate[:, 0] == pytest.approx(gap) and np.linalg.norm(plate, axis=1) == pytest.approx(0.1)


@pytest.mark.parametrize(("share", "red", "green"), [(0.0, True, False), (0.5, True, True), (2.0, False, True)])
def test_an_edge_goes_from_red_to_green_with_its_reserve(run, first, share, red, green):
    gap = 0.5 + run.formation.problem.coupling.edges[0].margin + share * 0.5
    for agent, plan in first.plans.items():
        plan.states = np.tile(at_rest(np.array([agent * gap, 0, 0, 0, 0, 0, 1])), run.formation.problem.horizon + 1)
    edges = picture(run.formation, first)["edges", 0]
    assert np.array_equal(xyz(*edges.points), first.states[:, :3])
    assert (edges.colors[0].r > 0.7, edges.colors[0].g > 0.7) == (red, green)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"fallback": True}, "FALLBACK"),
        ({"certified": False, "fallback": True}, "UNCERTIFIED"),
        ({"stuck": "second"}, "STUCK"),
        ({"certified": False, "condition": ADRIFT}, "ADRIFT"),
        ({"certified": False, "condition": BLIND}, "BLIND"),
        ({"alarms": ["it has outliers"]}, "ALARM"),
    ],
)
def test_an_agent_with_an_alert_is_labelled_coloured_and_given_a_halo(run, first, change, word):
    markers = picture(run.formation, later(first, 0, **change))
    assert (markers["names", 0].text, markers["names", 1].text) == (f"a {word}", "second")
    assert markers["bodies", 0].color != markers["bodies", 1].color
    assert np.array_equal(xyz(*markers["alerts", 0].points), first.states[:1, :3])


def test_one_bad_step_stays_in_view_for_a_second(run, first):
    view = scene_of(run.formation)
    view.add(first)
    assert ("alerts", 0) not in shown(view.markers(0)) and not view.has_changed()
    view.add(later(first, 1, certified=False))
    view.add(later(first, 7))
    assert view.has_changed() and view.alert(0) == "UNCERTIFIED"
    view.add(later(first, 9))
    assert view.alert(0) == ""


def test_a_silent_agent_stays_where_it_was_last_seen_and_leaves_tf(run, first):
    view = scene_of(run.formation)
    frame = later(first, 2)
    view.add(first)
    del frame.statuses[0]
    frame.states = np.array([np.full(13, np.nan), first.states[1]])
    view.add(frame)
    markers = shown(view.markers(0))
    assert markers["names", 0].text == "a SILENT" and markers["bodies", 0].pose.position.x == 1
    assert ("edges", 0) not in markers and ("budgets", 0) not in markers
    links = STORE.deserialize_cdr(view.transforms(0, ["x/a", "x/second"]), messages.TF_MESSAGE).transforms
    assert [link.child_frame_id for link in links] == ["x/second"]
    view.forget_agents()
    assert view.has_changed() and view.alert(1) == "SILENT"


def test_an_external_plant_has_no_bodies_before_its_first_measurement():
    markers = picture(Formation(load_scenario(SCENARIO, ["plant.model=external", "coupling.min_distance=0.3"])))
    assert {layer for layer, _ in markers} == {"keep_outs", "box", "goals"}


def test_trails_are_bounded_and_end_at_the_spacecraft(run, first):
    frames = [StepRecord(step, first.states + np.eye(13)[1] * 0.1 * step) for step in range(300)]
    trails = xyz(*picture(run.formation, *frames)["trails", 0].points)
    assert scene.TRAIL_POINTS < len(trails) / 2 <= 2 * scene.TRAIL_POINTS
    assert np.array_equal(trails[-1], frames[-1].states[1, :3])


def test_objects_and_written_off_agents_are_shown():
    chief = "objects=[{name: chief, radius: 1, start: {position: [0, 0, 9], velocity: [0, 1, 0]}}]"
    settings = chief, "faults.crashes=[{node: sc2, time: 0.2}]", "steps=8"
    frames = flight("translate3", *settings).frames
    seen = picture(formation_of("translate3", *settings), *frames)
    assert seen["names", 1].text == "sc2 WRITTEN OFF" and seen["objects", 2].text == "chief"
    assert np.array_equal(xyz(seen["objects", 0].pose.position), frames[-1].objects[:, :3])
    assert seen["objects", 1].scale.x == pytest.approx(2 - 0.7)
