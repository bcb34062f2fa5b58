"""Loading a scenario from each kind of source, and writing it back."""

import copy
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.defaults import resolve
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import bundled_scenarios, dump_scenario, load_scenario
from budget_dmpc_ros.scenario.reading.document import parse
from budget_dmpc_ros.scenario.schema import Scenario


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_bundled_scenario_survives_a_round_trip_exactly(name, load):
    scenario = load_scenario(name)
    text = dump_scenario(scenario)
    again = load(text=text)
    assert again == scenario == resolve(scenario)
    assert dump_scenario(again) == text
    assert Formation(again).digest == Formation(scenario).digest


@pytest.mark.parametrize(
    "overrides",
    [
        ["plant={model: external, noise: {attitude_deg: 0.3}}", "agents.0.start=null"],
        ["agents.left.vehicle.mass=3", "agents.left.goal.orientation_rpy_deg=[10, 20, 30]", "agents.1.name=on"],
        ["agents=null", "formation={count: 7, radius: 3}", "seed=5"],
        ["controller.sample_time=100", "world.mean_motion=0.0011", "vehicle.max_acceleration=3e-5"],
    ],
)
def test_derived_and_converted_settings_survive_a_round_trip(overrides, load):
    scenario = load(*overrides)
    assert load(text=dump_scenario(scenario)) == scenario


def test_the_dump_is_in_schema_order(load):
    assert list(parse(dump_scenario(load()))) == [name for name in Scenario.model_fields if name != "formation"]


def test_a_change_of_the_fleets_vehicle_reaches_the_agents_of_a_dump(load):
    text = dump_scenario(load("agents.right.vehicle.mass=3"))
    assert [agent.vehicle.mass for agent in load("vehicle.mass=2", text=text).agents] == [2, 3]


def test_a_bundled_name_loads_and_an_unknown_name_or_a_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "swap6").mkdir()
    assert load_scenario("swap6") == load_scenario("swap6.yaml")
    with pytest.raises(ScenarioError, match=r"'swap7' is neither a file nor a bundled scenario; .*swap6"):
        load_scenario("swap7")
    with pytest.raises(ScenarioError, match="is a folder"):
        load_scenario(tmp_path)


def test_a_mapping_and_a_scenario_are_sources_and_are_left_unchanged(load, swap):
    mapping = parse(swap)
    mapping["agents"][0]["goal"]["position"] = np.array([2, 0, 0])
    mapping["agents"][1]["goal"]["position"] = (np.float32(-2), 0, 0)
    before = repr(mapping)
    scenario = load_scenario(mapping, ["steps=5"])
    kept = copy.deepcopy(scenario)
    assert load_scenario(scenario, ["steps=300"]) == load() == load_scenario(Scenario.model_validate(parse(swap)))
    assert (repr(mapping), scenario) == (before, kept)


def test_a_scenario_that_was_edited_in_place_is_validated(load):
    scenario = load()
    scenario.coupling.min_distance = -1
    with pytest.raises(ScenarioError, match=r"^coupling\.min_distance: must be above 0, not -1"):
        load_scenario(scenario)


def test_python_values_that_no_file_could_hold_are_refused():
    endless = {}
    endless["world"] = endless
    for source, expected in (
        (endless, "nested"),
        ({"seed": {1}}, "a set"),
        ({1: 2}, "keys must be text"),
        (3, "not 3"),
    ):
        with pytest.raises(ScenarioError, match=expected):
            load_scenario(source)


def test_degrees_are_converted_and_a_quaternion_is_normalised(load):
    scenario = load(
        "vehicle.max_angular_rate_deg=90",
        "agents.left.start.orientation_rpy_deg=[10, 20, 30]",
        "agents.right.goal.orientation_xyzw=[0, 0, 0.71, 0.71]",
    )
    assert scenario.vehicle.max_angular_rate == pytest.approx(np.pi / 2)
    expected = Rotation.from_euler("xyz", [10, 20, 30], degrees=True).as_quat()
    assert scenario.agents[0].start.orientation_xyzw == pytest.approx(expected)
    assert scenario.agents[1].goal.orientation_xyzw == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5], abs=1e-15)


def test_loading_imports_no_heavy_library():
    code = (
        "import sys; from budget_dmpc_ros.scenario.loading import load_scenario; load_scenario('main_adaptive');"
        "print(*{'scipy', 'casadi', 'matplotlib', 'rclpy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=share_dir(), capture_output=True, check=True, timeout=60)
    assert done.stdout.split() == []
