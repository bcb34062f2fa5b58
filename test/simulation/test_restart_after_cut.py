"""A cut of the thrust outlasts a crash of the agent."""

import numpy as np

import budget_dmpc_ros as dmpc

ALONE = {
    "plant": {"model": "continuous"},
    "coupling": {"min_distance": 0.5},
    "controller": {"sample_time": 0.2, "horizon": 10},
    "agents": [{"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"position": [3, 0, 0]}}],
    "steps": 30,
}
CRASH = {"crashes": [{"time": 3, "duration": 0.4, "node": "a"}]}
RESTARTED = 18  # a step


def test_an_agent_that_had_cut_its_thrust_does_not_thrust_after_a_crash():
    run = dmpc.simulate(dmpc.load_scenario({**ALONE, "faults": {**CRASH, "sensor": [{"yaw_deg": 180}]}}))
    assert any("thrust is cut" in alarm for alarm in run.summary["alarms"])
    assert np.isfinite(run.inputs[RESTARTED:]).all()
    assert not run.inputs[RESTARTED:].any()


def test_a_healthy_agent_thrusts_again_after_a_crash():
    run = dmpc.simulate(dmpc.load_scenario({**ALONE, "faults": CRASH}))
    assert np.isfinite(run.inputs[RESTARTED:]).all()
    assert run.inputs[RESTARTED:].any()
