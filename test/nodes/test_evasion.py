"""Evasion over ROS."""

from pathlib import Path

from nodes.graph_harness import DOGGED, staged

DEBRIS = Path(__file__).parents[1] / "data" / "safety" / "debris_while_cut_off.yaml"


def test_an_agent_that_is_cut_off_evades_debris_that_it_sees_on_a_state_topic(bench):
    nearer = "objects=[{name: debris, start: {position: [0, -2, 0], velocity: [0, 0.4, 0]}}]"
    overrides = [DOGGED, nearer, "faults.partitions=[{time: 0.1, nodes: [b]}]", "steps=42"]
    launch = bench.launch(DEBRIS, "--speed", 0, overrides=overrides, program=staged(), patient=False)
    assert launch.finish() == 1, launch.output
    summary = bench.summary()
    assert summary["objects"]["debris"] >= 0.4
    assert any(note.endswith("a: it leaves its plan to evade debris") for note in summary["notes"])
