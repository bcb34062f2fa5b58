"""The wording of errors in a single key."""

import pytest

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.scenario.reading.document import parse
from budget_dmpc_ros.scenario.reading.keys import format_key, walk_schema

QUATERNION = ":12: agents.0.goal.orientation_xyzw: "


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("min_distance", "min_distnace", ":4: coupling.min_distnace: unknown key; did you mean min_distance?"),
        ("orientation_xyzw", "orientation", "did you mean orientation_xyzw?"),
        ("offset", "qqq", ":5: coupling.qqq: unknown key; the keys here are graph, min_distance"),
        ("steps", "horizon", ":2: horizon: unknown key here; it belongs at controller.horizon"),
        ("steps: 300", "world: {mean_motion:0}", "put a space after the colon"),
        ("  min_distance: 0.7\n", "", ":3: coupling.min_distance: this key is required"),
        ("coupling", "x-coupling", ":1: coupling.min_distance: this key is required"),
        ("- name: right\n ", "-", ":13: agents.1.name: this key is required"),
        ("0.7", ".nan", ":4: coupling.min_distance: must be a finite number, not nan"),
        ("0.7", "NaN", ":4: coupling.min_distance: must be a number, not 'NaN'"),
        ("0.7", "1e999", "must be a finite number, not inf"),
        ("0.7", "true", "must be a number, not true"),
        ("0.7", "0,7", "not '0,7'; write the bare number"),
        ("0.7", "", ":4: coupling.min_distance: has no value; give a number"),
        ("0.7", "0", "must be above 0, not 0"),
        ("300", "true", ":2: steps: must be a whole number, not true"),
        ("300", "2.5", "must be a whole number, not 2.5"),
        ("300", "'300'", "without quotes"),
        pytest.param("300", "9" * 5000, ":2: steps: must be a whole number", id="endless number"),
        ("left", "7", ":7: agents.0.name: must be text, not 7; put it in quotes"),
        ("[2.0, 0.0, 0.0]", "[2.0, 0.0]", ":11: agents.0.goal.position: must have 3 entries, not 2"),
        ("0.0, 0.0, 0.6", "0.0, 0.6", QUATERNION + "must have 4 entries, in the order x, y, z, w, not 3"),
        ("0.6, 0.8", "0, 0", QUATERNION + "a quaternion must have length 1, not 0; no rotation is [0, 0, 0, 1]"),
        ("0.8]", "0.8]\n    orientation_rpy_deg: [0, 0, 9]", ":10: agents.0.goal: give either"),
        ("steps: 300", "novelty: 1\nformat: 3", ":3: format: 3 is newer than this release, which reads format 2"),
        ("steps: 300", "format: true", ":2: format: must be from 1 to 2, not true"),
        ("steps: 300", "plant: basilisk", ":2: plant: must be a mapping of keys to values, not 'basilisk'; its keys"),
        ("steps: 300", "plant: {model: real}", ":2: plant.model: must be 'nominal', 'continuous', "),
        ("offset: 0.00001", "graph: full", ":5: coupling.graph: must be 'proximity', 'complete' or 'ring', or a list"),
        ("offset: 0.00001", "graph:\n  - [left]", ":6: coupling.graph.0: must have 2 entries, not 1"),
        ("steps: 300", "phases: [goals: {left: {positon: 1}}]", "left.positon: unknown key; did you mean position?"),
        ("steps: 300", "phases: [goals: {left: {trajectory: [time: 0]}}]", "0.position: this key is required (The"),
        ("steps: 300", "phases: [goals: {position: [1, 0, 0]}]", "give each goal under its agent's name"),
        ("steps: 300", "controller: {horizon: 129}", ":2: controller.horizon: must be at most 128, not 129"),
        ("steps: 300", "vehicle: {max_acceleration: 1e-300}", ":2: vehicle.max_acceleration: the scenario's scales"),
        ("steps: 300", "vehicle: {max_torque: 1e-30}", ":2: vehicle.max_torque: the scenario's scales"),
    ],
)
def test_an_error_gives_file_line_key_and_what_would_be_right(old, new, expected, refusal, swap, tmp_path):
    message = str(refusal(text=swap.replace(old, new)))
    assert message.startswith(f"{tmp_path / 'my swap.yaml'}:")
    assert expected in message


def test_too_many_agents_are_refused_with_the_limit(swap):
    values = parse(swap)
    with pytest.raises(ScenarioError, match="agents: has 2002 entries, and the limit is 2000"):
        load_scenario({**values, "agents": values["agents"] * 1001})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("value", ["1e-320", "1e12", "x", "[[]]", "{}", "[1e-300, 1e9, 1]"])
def test_no_value_at_any_key_escapes_as_another_exception(value, swap):
    values = parse(swap)
    refused = 0
    for key, _ in walk_schema():
        try:
            load_scenario(values, [f"{format_key(key)}={value}"])
        except ScenarioError as error:
            assert "--set" in str(error)
            refused += 1
    assert refused > 50
