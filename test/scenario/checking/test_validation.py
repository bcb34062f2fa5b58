"""The checks that involve more than one key: names, references, poses and the plant."""

import pytest

from budget_dmpc_ros.scenario.checking.names import RESERVED_NAMES
from budget_dmpc_ros.scenario.reading.keys import format_key

PLANAR = "vehicle.planar=true"
EXTERNAL = "plant.model=external"
PAPER = "controller.terminal=goal"
FAR_START = "agents.0.start.position=[2000, 0, 0]"
PUSH = "faults.pushes=[{time: 1, agent: left, velocity: [0, 0, 1]}]"
CHANGE = "goal_changes=[{time: 1, agent: left, goal: {position: [-2, 0, 0]}}]"

# The overrides, the key that the error must name, and a part of its message.
REFUSED = [
    (["agents.1.name=left"], "agents.1.name", "repeated from agents.0"),
    (["agents.1.name=sat-1"], "agents.1.name", "such as sat_1"),
    (["agents.1.name=1st"], "agents.1.name", "such as sc1st"),
    *(([f"agents.1.name={name}"], "agents.1.name", "ROS cannot") for name in ("a__b", "''", "é", '"a\\n"', "a" * 65)),
    *(([f"agents.1.name={name}"], "agents.1.name", "reserved") for name in RESERVED_NAMES),
    (["agents=[]"], "agents", "either `agents` or `formation`"),
    (["formation.count=3"], "agents", "not both"),
    (["coupling.graph=[[left, rigth]]"], "coupling.graph.0.1", "did you mean right?"),
    (["coupling.graph=[[left, left]]"], "coupling.graph.0", "paired with itself"),
    (["coupling.custom=[{type: 'a:B', pairs: [[x, left]]}]"], "coupling.custom.0.pairs.0.0", "are left, right"),
    ([CHANGE, "goal_changes.0.agent=x"], "goal_changes.0.agent", "no agent is named 'x'"),
    ([PUSH, "faults.pushes.0.agent=sync"], "faults.pushes.0.agent", "no agent is named"),
    (["faults.crashes=[{time: 1, node: plant}]"], "faults.crashes.0.node", "left, right, sync"),
    (["faults.partitions=[{time: 1, nodes: [sync, x]}]"], "faults.partitions.0.nodes.1", "no agent is named"),
    (["agents.1.start=null"], "agents.1.start", "right needs `start"),
    (["agents.1.start.position=[-2, 0.5, 0]"], "agents.1.start", "right and left break min_distance"),
    (["agents.1.goal.position=[2, 0.5, 0]", "coupling.graph=ring"], "agents.1.goal", "right and left break min_dist"),
    (["agents.1.start.position=[-2, 0.5, 0]", "coupling.graph=[]"], "agents.1.start", "break min_distance by 0.2"),
    (["agents.1.goal.position=[2, 0.8, 0]", "controller.tracking_bound=0.1"], "agents.1.goal", "margin of 0.2"),
    (["coupling.max_distance=3"], "agents.1.start", "break max_distance"),
    (["coupling.max_relative_angle=0.4"], "agents.1.start", "break max_relative_angle"),
    (["world.box=[1, 5, 5]"], "agents.0.start.position", "outside world.box"),
    (["world.box=[9, 9, 9]", FAR_START, PAPER], "agents.0.start.position", "outside world.box"),
    (["world.keep_out=[{center: [2, 0, 0], radius: 1}]"], "agents.1.start.position", "inside the keep-out"),
    (["agents.0.start.angular_velocity=[1, 1, 0]"], "agents.0.start.angular_velocity", "above vehicle.max_angular"),
    (["agents.0.goal.position=[2000, 0, 0]"], "agents.0.goal.position", "needs 0.864 m/s² along x"),
    ([FAR_START], "agents.0.start.position", "needs 0.864 m/s² along x"),
    (["coupling.max_distance=0.7"], "coupling.max_distance", "above min_distance"),
    ([PLANAR, "agents.1.goal.position.2=1"], "agents.1.goal.position", "z must be 0"),
    ([PLANAR, "agents.1.start.velocity.2=0.1"], "agents.1.start.velocity", "z must be 0"),
    ([PLANAR, "agents.1.goal.orientation_rpy_deg=[5, 0, 0]"], "agents.1.goal.orientation_xyzw", "roll and pitch"),
    ([PLANAR, "agents.1.start.angular_velocity.0=0.1"], "agents.1.start.angular_velocity", "x and y must be 0"),
    ([PLANAR, PUSH], "faults.pushes.0", "along z"),
    ([PLANAR, PAPER], "controller.terminal", "must be rest"),
    ([CHANGE, PAPER], "goal_changes", "terminal: rest"),
    (["controller.budget={initial: 0.2, maximum: 0.1}"], "controller.budget.initial", "at most maximum"),
    (["controller.budget.rule=adaptiv"], "controller.budget.rule", "adaptive, windowed"),
    (["coupling.offset=2e-6"], "coupling.offset", "= 2e-06, where L = 1 "),
    (
        ["coupling={min_distance: 1, max_relative_angle: 3, attitude_length: 0.05, offset: 1e-5}"],
        "coupling.offset",
        "L = 20 ",
    ),
    (["plant.model=basilisk", "world.mean_motion=0"], "world.mean_motion", "above 0"),
    (["world.mean_motion=15.5"], "world.mean_motion", "rad/s"),
    ([EXTERNAL, PUSH], "faults.pushes", "only a simulated plant"),
    ([EXTERNAL, "agents.1.goal.position=[2, 0, 0]"], "agents.1.goal", "break min_distance"),
    (["plant.frame_id=/map"], "plant.frame_id", "leading slash"),
    (["agents=null", "formation.count=30"], "formation", "break min_distance"),
]
ACCEPTED = {
    "one agent": ["agents.1=null", "coupling.graph=ring"],
    "external without starts": [EXTERNAL, "agents.0.start=null", "agents.1.start=null"],
    "external with bad hints": [EXTERNAL, PLANAR, "agents.0.start={position: [2, 0, 0.1], velocity: [0, 0, 0.1]}"],
    "a start that is only passed through": [FAR_START, PAPER],
    "a goal change onto another's goal": [CHANGE],
    "a bound below the noise": ["plant.noise.position=0.01", "controller.tracking_bound=0.001"],
    "a rule that is imported later": ["controller.budget.rule=my.rules:Mine"],
    "faults of sync": ["faults={crashes: [{time: 1, node: sync}], partitions: [{time: 1, nodes: [sync, left]}]}"],
    "planar with yaw": [PLANAR, "agents.0.start.angular_velocity.2=0.5"],
    "near goals off the graph": ["agents.1.goal.position=[2, 0.5, 0]", "coupling.graph=[]"],
    "starts off the graph, within the margin": [
        "agents.1.start.position=[-2, 0.8, 0]",
        "controller.tracking_bound=0.1",
        "coupling.graph=[]",
    ],
    "range off the graph": ["coupling.max_distance=3", "coupling.graph=[]"],
}


@pytest.mark.parametrize(("overrides", "key", "expected"), REFUSED)
def test_a_contradictory_scenario_is_refused_at_the_key_to_change(overrides, key, expected, refusal):
    error = refusal(*overrides)
    assert format_key(error.key) == key
    assert expected in str(error)


@pytest.mark.parametrize("overrides", ACCEPTED.values(), ids=ACCEPTED)
def test_an_unusual_but_valid_scenario_is_accepted(overrides, load):
    assert load(*overrides) != load()
