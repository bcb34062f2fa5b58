"""Transfers between orbits, as real processes over DDS."""

import numpy as np
import pytest
from nodes.graph_harness import wait_for

from budget_dmpc_ros import audit, load_run, simulate
from trials.references.hill import on_relative_orbit
from trials.scenarios.transfers import MEAN_MOTION, mission


def test_a_swap_between_orbits_flies_as_it_does_in_simulate(bench):
    trips = [({"along_track": y}, {"along_track": -y}) for y in (-100, 100)]
    path = bench.write(mission(trips, 2, passive=True, sample_time=150))
    launch = bench.launch(path, "--speed", 5000)
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    assert run.summary["arrived"]
    assert audit(run.folder).passed
    assert "times the least" in launch.output
    np.testing.assert_allclose(run.states, simulate(path).states, rtol=0, atol=1e-6)


def test_an_orbit_sent_as_a_goal_is_flown_and_bad_ones_are_refused(bench):
    scenario = mission([[{"along_track": y}] * 2 for y in (-100, 100)], 1, sample_time=150) | {"steps": 100_000}
    launch = bench.launch(bench.write(scenario), "--speed", 3000, "--namespace", "leo")
    probe = bench.probe("/leo")
    probe.diagnosis("leo/sc2", lambda entry: entry["certificate"] == "certified")
    for fields, reason in (
        ({"in_plane": 5.0, "projected_circle": 9.0}, "different ways of describing an orbit"),
        ({"relative_elements": [-95.0, 0.0, 0.0, 0.0, 0.0]}, "ellipses of sc2 and sc1"),
    ):
        probe.tell("orbit", "sc2", fields)
        probe.diagnosis("leo/sc2", lambda entry, reason=reason: reason in entry["last_note"])
    probe.tell("orbit", "sc2", {"projected_circle": 40.0, "phase_deg": 30.0, "look_at": [0.0, 0.0, 0.0]})
    wait_for(lambda: (bench.summary()["arrival_time"] or 0) > 0, "the new orbit to be reached")
    launch.terminate()
    assert launch.finish() == 1
    run = load_run(bench.folder / "run")
    circle = {"in_plane": 20, "cross_track": 40, "in_plane_phase_deg": 30, "cross_track_phase_deg": 30}
    assert run.states[-1, 1, :3] == pytest.approx(on_relative_orbit(circle, run.times[-1], MEAN_MOTION), abs=0.01)
    assert run.summary["certified_steps"] == run.summary["steps"]


def test_a_real_orbit_flies_as_it_does_in_simulate(bench):
    scenario = mission([[{"along_track": 5e4, "projected_circle": size}] * 2 for size in (0, 100)], 1, sample_time=60)
    scenario |= {"steps": 30, "world": {"orbit": {"altitude": 6e5, "eccentricity": 0.004, "inclination_deg": 98}}}
    scenario["plant"] = {"model": "continuous", "on_silence": "follow", "noise": {"position": 0.04, "velocity": 4e-4}}
    launch = bench.launch(path := bench.write(scenario), "--speed", 0)
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    assert audit(run.folder).passed
    assert run.states[0, 0, 0] < -150
    np.testing.assert_allclose(run.states, simulate(path).states, rtol=0, atol=1e-4)
