"""Overrides of the form `key.path=value`."""

import math

import pytest


def test_an_overrides_value_is_read_as_in_a_file(load):
    scenario = load("plant.model=continuous", "coupling.offset=2e-5", "steps=1e3", " vehicle.mass = 2", "steps=12.0")
    assert (scenario.plant.model, scenario.coupling.offset) == ("continuous", 2e-5)
    assert repr((scenario.steps, scenario.vehicle.mass)) == "(12, 2.0)"


@pytest.mark.parametrize(
    "override",
    [
        "agents.1.goal.position=[-2, 1, 0]",
        "agents[1].goal.position[1]=1",
        "agents.right.goal.position.1=1",
        "agents.right.goal={position: [-2, 1, 0]}",
    ],
)
def test_an_override_reaches_a_key_by_index_by_name_or_within_a_mapping(override, load):
    assert [agent.goal.position for agent in load(override).agents] == [[2, 0, 0], [-2, 1, 0]]


def test_an_override_can_enter_a_list_that_the_file_omits(load):
    scenario = load("vehicle.inertia.1=2", "world.keep_out.0.center=[0, 5, 0]", "world.keep_out.0.radius=1")
    assert scenario.vehicle.inertia == [1, 2, 0.9]
    assert [sphere.radius for sphere in scenario.world.keep_out] == [1]
    assert (load().vehicle.inertia, load().world.keep_out) == ([1, 1.2, 0.9], [])


def test_null_removes_a_key_or_an_entry(load):
    scenario = load("steps=null", "vehicle.mass=5", "vehicle.mass=null", "agents.left=null")
    assert (scenario.steps, scenario.vehicle.mass, [agent.name for agent in scenario.agents]) == (None, 1, ["right"])


def test_an_angle_replaces_the_same_angle_in_the_other_unit(load):
    assert load("agents.0.goal.orientation_rpy_deg=[0, 0, 0]").agents[0].goal.orientation_xyzw == [0, 0, 0, 1]
    assert load("vehicle.max_angular_rate=1", "vehicle.max_angular_rate_deg=180").vehicle.max_angular_rate == math.pi


def test_an_override_leaves_other_uses_of_an_anchor_alone(load):
    text = "coupling: {min_distance: 1}\nagents: [{name: a, start: &here {position: [1, 0, 0]}, goal: *here}]"
    (agent,) = load("agents.a.goal.position.0=3", text=text).agents
    assert (agent.start.position, agent.goal.position) == ([1, 0, 0], [3, 0, 0])


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("steps", "write key=value"),
        ("a..b=1", "write key=value"),
        ("steps=", "write null to remove"),
        ("steps=[1", "not valid YAML"),
        ("steps.x=1", "steps is 300, which has no keys below it"),
        ("agents.5.name=x", "give an index below 2"),
        ("agents.rigth.name=x", "did you mean right?"),
        ("controler.horizon=9", "did you mean controller?"),
        ("controller.horizn=null", "did you mean horizon?"),
        ("plant.model=x", "plant.model: must be 'nominal'"),
        ("plant={noise: {position: -1}}", "plant.noise.position: must be at least 0"),
        ("agents.right.goal.position=[2, 0, 0]", "right and left break min_distance"),
    ],
)
def test_a_bad_override_is_named_in_place_of_the_file(override, expected, refusal):
    message = str(refusal("seed=1", override, "record.markers=false"))
    assert message.startswith(f"--set {override}: ")
    assert expected in message


def test_an_override_is_mentioned_only_if_it_brought_the_error_on(refusal, swap):
    message = str(refusal("coupling.min_distance=5"))
    assert ":14: agents.1.start: " in message
    assert message.endswith("(after --set coupling.min_distance=5)")
    assert "--set" not in str(refusal("seed=1", text=swap.replace("0.7", "5")))


def test_an_override_can_mend_the_file(load, swap):
    assert load("coupling.min_distance=0.7", text=swap.replace("0.7", "wide")) == load()


def test_overrides_reach_into_the_goals_of_a_phase(load):
    goal = "{position: [0, 1, 0], orientation_xyzw: [0, 0, 1, 0]}"
    scenario = load(
        f"phases=[goals: {{left: {goal}, right: {goal}}}]",
        "phases.0.goals.right=null",
        "phases.0.goals.left.orientation_rpy_deg=[0, 0, 0]",
    )
    assert list(scenario.phases[0].goals) == ["left"]
    assert scenario.phases[0].goals["left"].orientation_xyzw == [0, 0, 0, 1]
