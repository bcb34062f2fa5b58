"""Each of preflight's findings, from a made-up recording of the air-bearing table."""

import json
import math

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.nodes.preflight import noise
from budget_dmpc_ros.nodes.preflight.findings import assess_lab
from budget_dmpc_ros.nodes.preflight.recording import LabRecording, StateStream
from budget_dmpc_ros.nodes.preflight.text import describe
from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.formation import Formation

PLACES = {"sc1": [1.2, 0, 0.3], "sc2": [-0.6, 1.04, 0.3], "sc3": [-0.6, -1.04, 0.3]}
START = 100.0
SECONDS = 3.0


def stream(name, place=None, *, rate=50, deviation=5e-4, age=0.02, frame="hill", scale=1, keep=None, spoil=None):
    rng = np.random.default_rng(list(name.encode()))
    arrivals = []
    for time in np.arange(0, SECONDS, 1 / rate):
        state = np.zeros(13)
        state[:3] = scale * rng.normal(place or PLACES[name], deviation)
        state[6:10] = Rotation.from_euler("z", rng.normal(0, 2 * deviation)).as_quat()
        if spoil:
            spoil(time, state)
        if keep is None or keep(time):
            arrivals.append((START + time + 0.02, Reading(START + time + 0.02 - age, state, frame)))
    return StateStream(f"/{name}/pose", arrivals)


def findings(*overrides, scenario="air_bearing", every=None, tree=None, **streams):
    def load(*more):
        return Formation(load_scenario(scenario, [*overrides, *more]))

    streams = {name: stream(name, **every or {}) for name in PLACES} | streams
    recording = LabRecording(streams, tree or TransformTree(), START + SECONDS + 0.02)
    return assess_lab(load(), recording, lambda plant: load(f"plant={json.dumps(plant)}"))


def put(index, value, when=lambda time: True):
    def spoil(time, state):
        if when(time):
            state[index] = value

    return spoil


def test_a_sound_lab_could_fly_and_gets_a_plant_section_with_its_noise():
    found = findings(
        "plant.noise.torque=0.01", "plant.frame_id='1e3'", sc2=stream("sc2", keep=lambda t: not 1 < t < 1.19)
    )
    report = json.loads(json.dumps(found.as_dict(), allow_nan=False))
    assert report["causes"] == []
    assert report["could_fly"]
    assert report["warnings"] == []
    first = report["vehicles"]["sc1"]
    second = report["vehicles"]["sc2"]
    assert [first[key] for key in ("rate", "age", "gaps", "longest_gap")] == pytest.approx([50, 0.02, 0, 0.02])
    assert (second["gaps"], second["longest_gap"], second["frame"]) == (1, pytest.approx(0.2), "hill")
    plant = report["plant"]
    assert plant["noise"] == pytest.approx({"position": 5e-4, "attitude": 1e-3, "torque": 0.01}, rel=0.3)
    assert plant["frame_id"] == "1e3"
    assert plant["model"] == "external"
    assert plant["source"] == "pose"
    assert report["least_spacing"] == pytest.approx(0.6 + 2 * report["tracking_bound"], abs=0.01)


def test_states_in_odom_are_placed_by_transforms_that_begin_a_little_later():
    tree = TransformTree()
    for time in np.arange(0.5, SECONDS, 0.1):
        tree.add("map", "odom", np.array([0, 0.3, 0, 0, 0, 0, 1.0]), START + time)
    found = findings(every={"frame": "odom"}, tree=tree)
    assert found.causes == found.warnings == []
    assert found.sources["sc1"].state[:2] == pytest.approx([1.2, 0.3], abs=0.005)


def test_the_text_from_plant_on_can_be_pasted(tmp_path):
    found = findings("plant.frame_id='1e3'", every={"deviation": 2e-5})
    text = "\n".join(describe(found))
    file = tmp_path / "lab.yaml"
    rest = {"coupling": {"min_distance": 0.6}, "agents": [{"name": "a", "goal": {"position": [0, 0, 0]}}]}
    file.write_text(yaml.safe_dump(rest) + text[text.index("\nplant:") :])
    assert load_scenario(file).plant == found.tuned.scenario.plant
    assert "It could fly." in text


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"scale": 1000}, "m from the box: millimetres?"),
        ({"scale": 1000, "place": [0, 0, 0]}, "millimetres"),
        ({"deviation": 0.03}, "or outliers? If it is noise, declare it"),
        ({"spoil": put(slice(6, 10), [math.sqrt(0.5), 0, 0, math.sqrt(0.5)])}, "is y up?"),
        ({"frame": "rig"}, "'rig', from which no transform leads to 'hill'; sc2's states are in 'hill'"),
        ({"spoil": put(0, math.nan)}, "holds NaN"),
        ({"spoil": put(0, math.nan, lambda t: 1 < t < 2)}, "more than plant.stale_after: it holds NaN"),
        ({"spoil": put(slice(0, 3), [1.2, 0, 0.3], lambda t: t > 1.5)}, "is frozen"),
        ({"age": 37.0}, "is stamped 37 s behind"),
        ({"age": -2.0}, "is stamped 2 s ahead of"),
        ({"keep": lambda t: not 1 < t < 2}, "gave no usable state for 1."),
        ({"keep": lambda t: t < 1}, "gave no usable state for 2.04 s"),
        ({"keep": lambda t: t > 2.97}, "gave too few states"),
        ({"place": [1.9, 0, 0]}, "sc1 cannot start where it is: it is outside world.box"),
        ({"place": [-0.6, 0.5, 0.3]}, "where they are, sc1 and sc2 break min_distance"),
    ],
)
def test_each_fault_that_bars_a_flight_is_named(fault, words):
    found = findings(sc1=stream("sc1", **fault))
    assert words in found.causes[0]
    assert not found.sources["sc2"].causes
    assert words in "\n".join(describe(found))
    assert json.dumps(found.as_dict(), allow_nan=False)


def test_a_source_that_cannot_be_true_does_not_set_the_noise():
    assert findings(sc1=stream("sc1", scale=1000)).plant["noise"]["position"] < 0.001


def test_y_up_shows_at_zero_yaw_too():
    sideways = {name: stream(name, [x, z, -y]) for name, (x, y, z) in PLACES.items()}
    assert "differ by 2.1 m in z" in (cause := findings(**sideways).causes[0])
    assert "is y up?" in cause


def test_noise_that_the_scenario_has_no_clearance_for_bars_a_flight():
    found = findings("coupling.min_distance=1.9", every={"deviation": 0.008})
    assert found.causes[0].startswith("with the measured noise, ")
    assert found.bounds["tracking_bound"] is None


def test_a_silent_vehicle_does_not_keep_the_others_from_sharing_a_frame():
    found = findings(every={"frame": "map"}, sc3=StateStream("/sc3/pose", silence="/sc3/pose is silent"))
    assert found.causes == ["/sc3/pose is silent"]
    assert found.tuned


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"deviation": 0.004}, "is short of"),
        ({"deviation": 0.0}, "repeats one pose exactly"),
        ({"spoil": put(0, 1.5, lambda t: round(t * 50) % 50 == 25)}, "has outliers"),
        ({"rate": 5}, "fewer states than there are samples"),
        ({"rate": 10, "keep": lambda t: t > 2}, "too few states to show its noise"),
    ],
)
def test_each_lesser_fault_gives_a_warning_and_bars_no_flight(fault, words):
    found = findings(sc1=stream("sc1", **fault))
    assert found.causes == []
    assert any(words in warning for warning in found.warnings)


def test_stamps_that_are_missing_or_sometimes_late_give_warnings():
    bare = stream("sc1")
    late = stream("sc2")
    bare.arrivals = [(now, reading._replace(stamp=0.0)) for now, reading in bare.arrivals]
    late.arrivals[0] = late.arrivals[0][0] + 0.6, late.arrivals[0][1]
    found = findings(sc1=bare, sc2=late)
    assert not found.causes
    assert "has no stamps" in found.warnings[0]
    assert "gave 1 state(s) that" in found.warnings[1]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({}, ""),
        ({"frame": "rig"}, "no transform"),
        ({"spoil": put(0, math.nan)}, "NaN"),
        ({"keep": lambda t: t < 1}, "no usable"),
    ],
)
def test_an_object_may_be_anywhere_but_must_be_seen(fault, words):
    causes = findings("objects=[{name: chief}]", chief=stream("chief", [40, 0, 0], **fault)).causes
    assert len(causes) == bool(words)
    assert words in "".join(causes)


@pytest.mark.parametrize("memory", [0.0, 0.9], ids=["white", "filtered"])
def test_noise_is_measured_despite_motion_spin_and_outliers(memory):
    rng = np.random.default_rng(1)
    stamps = np.arange(0, 5, 0.01)
    wanted = {"position": 1e-3, "velocity": 4e-3, "attitude": 2e-3, "angular_velocity": 1e-2}
    errors = lfilter([math.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(500, 12)), axis=0)
    errors *= np.repeat([*wanted.values()], 3)
    attitudes = Rotation.from_rotvec(np.outer(stamps, [0.6, 0, 0.8])) * Rotation.from_rotvec(errors[:, 6:9])
    states = np.hstack([errors[:, :6], attitudes.as_quat() * rng.choice([-1, 1], (500, 1)), errors[:, 9:]])
    states[:, 0] += 0.3 * stamps + 0.01 * stamps**2 + 0.3 * (np.arange(500) % 50 == 0)
    assert noise.measure_noise(stamps, states, planar=False, twist=True) == pytest.approx(wanted, rel=0.35)
