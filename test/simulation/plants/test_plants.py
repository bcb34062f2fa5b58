"""The plants agree with known solutions and with each other, and add noise and pushes as told."""

import socket
import sys

import numpy as np
import pytest

from budget_dmpc_ros.errors import MissingDependencyError, ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, error
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.orbit.earth import MU as EARTH_MU
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.scenario.schema import StartSection, WorldSection
from budget_dmpc_ros.simulation.plants.factory import make_plant

MODELS = ["nominal", "continuous", "basilisk"]
FREE_SPACE = "world.mean_motion=0.0"
IDLE = np.zeros((2, 6))
SILENT = np.full((2, 6), np.nan)
TUMBLING = {"velocity": [0.1, -0.2, 0.05], "orientation_xyzw": [0.5, 0.5, -0.5, 0.5], "angular_velocity": [0.3, 0.5, 0]}


def plant(model, *overrides, **start):
    """Agent a is put in the state `start`, whether or not it could be controlled from there. Agent b is heavier."""
    scenario = {
        "coupling": {"min_distance": 0.5},
        "plant": {"model": model},
        "agents": [
            {"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 5, 0]}},
            {
                "name": "b",
                "start": {"position": [3, -90, 0]},
                "goal": {"position": [0, -95, 0]},
                "vehicle": {"mass": 4.0, "inertia": [3.0, 2.0, 4.0]},
            },
        ],
    }
    made = make_plant(Formation(load_scenario(scenario, overrides)))
    made.states[0] = state_of(StartSection(**{"position": [0, 0, 0], **start}), WorldSection())
    return made


def fly(plant, wrenches, steps=1):
    for _ in range(steps):
        plant.advance(wrenches)
    return plant.states


@pytest.mark.parametrize(("model", "tolerance"), [("nominal", 1e-9), ("continuous", 2e-5), ("basilisk", 2e-5)])
def test_free_flight_matches_vallados_example_6_14(model, tolerance):
    """The example is linear; gravity's second-order term is worth some micrometres over its 34 m."""
    orbit = "world.mean_motion=0.0010854102839342136", "controller.sample_time=10.0"
    state = fly(plant(model, *orbit, position=[0, 0, 0], velocity=[-0.1, -0.04, -0.02]), IDLE, 30)[0]
    assert state[POSITION] == pytest.approx(
        [-33.345724432187964, -1.473560307487475, -5.894530311607677], abs=tolerance
    )
    assert state[VELOCITY] == pytest.approx(
        [-0.120337093866688, 0.032387584447866, -0.018949031717993], abs=tolerance / 50
    )


@pytest.mark.parametrize("model", MODELS[1:])
def test_a_point_far_ahead_on_the_same_orbit_stays_there(model):
    """The linear model would drift by 34 m."""
    n = 0.00113
    angle = 0.01
    radius = (EARTH_MU / n**2) ** (1 / 3)
    ahead = [radius * (np.cos(angle) - 1).item(), radius * np.sin(angle).item(), 0.0]
    flown = plant(model, f"world.mean_motion={n}", "controller.sample_time=10.0", position=ahead)
    assert fly(flown, IDLE, 23)[0, POSITION] == pytest.approx(ahead, abs=1e-5)


def test_a_free_body_keeps_its_energies_and_its_angular_momenta_in_inertial_space():
    n = 0.012
    flown = plant("continuous", **TUMBLING, position=[2000, -3000, 1000])
    radius = (EARTH_MU / n**2) ** (1 / 3)
    spin = np.array([0, 0, n])

    def invariants():
        state = flown.states[0]
        inertia = flown.inertias[0]
        hill = so3.exp(spin * flown.step * flown.sample_time)
        position = state[POSITION] + [radius, 0, 0]
        velocity = state[VELOCITY] + np.cross(spin, position)
        rate = state[RATE] + so3.rotate(so3.inverse(state[ATTITUDE]), spin)
        orbital = [velocity @ velocity / 2 - EARTH_MU / norm(position), *so3.rotate(hill, np.cross(position, velocity))]
        return orbital, [rate @ (inertia * rate), *so3.rotate(so3.multiply(hill, state[ATTITUDE]), inertia * rate)]

    before = invariants()
    fly(flown, IDLE, 200)
    assert invariants()[0] == pytest.approx(before[0], rel=1e-11)
    assert invariants()[1] == pytest.approx(before[1], abs=1e-6)


def test_thrust_turns_with_the_body():
    flown = plant("continuous", FREE_SPACE, angular_velocity=[0, 0, 1.0])
    state = fly(flown, np.array([[0.3, 0, 0, 0, 0, 0]] * 2), 10)[0]
    time = 1.4
    assert state[VELOCITY] == pytest.approx([0.3 * np.sin(time), 0.3 * (1 - np.cos(time)), 0], abs=1e-7)
    assert state[POSITION] == pytest.approx([0.3 * (1 - np.cos(time)), 0.3 * (time - np.sin(time)), 0], abs=1e-7)


@pytest.mark.parametrize(
    ("world", "start", "axes", "compared"),
    [(FREE_SPACE, TUMBLING, [0, 0, 0, 1, 1, 1], 12), ("world.mean_motion=0.012", {}, [1, 1, 1, 0, 0, 0], 6)],
)
def test_the_nominal_plant_agrees_where_its_assumptions_hold(world, start, axes, compared):
    nominal, continuous = (plant(model, world, **start) for model in MODELS[:2])
    for wrenches in np.random.default_rng(0).uniform(-0.3, 0.3, (20, 2, 6)) * axes:
        gap = error(fly(nominal, wrenches), fly(continuous, wrenches))
    assert np.abs(gap[:, :compared]).max() < 2e-4
    assert norm(continuous.states[1] - continuous.vehicles[1].start) > 0.01


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["plant.mass_error=0.1", "plant.inertia_error=-0.2", "plant.noise={acceleration: 0.01, torque: 0.01}"],
        ["faults.pushes=[{time: 1.0, agent: a, velocity: [0.2, 0, 0.1], displacement: [0, 1, 0]}]"],
        ["world.mean_motion=0.00113", "controller.sample_time=0.7"],
    ],
)
def test_basilisk_agrees_with_the_continuous_plant(overrides):
    continuous, basilisk = (plant(model, *overrides, **TUMBLING) for model in MODELS[1:])
    for wrenches in np.random.default_rng(1).uniform(-0.3, 0.3, (30, 2, 6)):
        assert np.abs(error(fly(continuous, wrenches), fly(basilisk, wrenches))).max() < 1e-5


def test_basilisk_opens_no_socket(monkeypatch):
    opened = []
    monkeypatch.setattr(socket.socket, "connect", lambda _, address: opened.append(address))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address, **_: opened.append(address))
    assert np.isfinite(fly(plant("basilisk"), IDLE)).all()
    assert not opened


def test_without_basilisk_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "Basilisk.simulation", None)
    with pytest.raises(MissingDependencyError, match="`basilisk` extra"):
        plant("basilisk")


def test_basilisk_refuses_an_orbit_too_wide_to_resolve():
    with pytest.raises(ScenarioError, match="mean_motion"):
        plant("basilisk", "world.mean_motion=1.0e-9")


@pytest.mark.parametrize("model", MODELS)
def test_a_planar_vehicle_stays_in_its_plane_whatever_the_wrench(model):
    settings = "vehicle.planar=true", "plant.noise={position: 0.01, attitude: 0.01}"
    flown = plant(model, *settings)
    reference = plant(model, *settings)
    fly(flown, np.full((2, 6), 0.2), 10)
    for states in (flown.states, flown.measurements()):
        assert not states[:, [2, 5, 6, 7, 10, 11]].any()
    in_plane = fly(reference, np.array([[0.2, 0.2, 0, 0, 0, 0.2]] * 2), 10)
    assert np.abs(error(flown.states, in_plane)).max() < (2e-3 if model == "nominal" else 1e-9)


@pytest.mark.parametrize("model", MODELS[:2])
def test_mass_and_inertia_errors_scale_the_response(model):
    flown = plant(model, FREE_SPACE, "plant.mass_error=0.1", "plant.inertia_error=-0.2")
    states = fly(flown, np.array([[0.3, 0, 0, 0.2, 0, 0]] * 2))
    assert states[:, 3] == pytest.approx(0.14 * 0.3 / 1.1 / np.array([1.0, 4.0]))
    assert states[:, 10] == pytest.approx(0.14 * 0.2 / 0.8 / np.array([1.0, 3.0]))


def test_noise_follows_the_seed_and_has_the_stated_size():
    noise = (
        "plant.noise={position: 0.001, velocity: 0.004, attitude: 0.002, angular_velocity: 0.008, acceleration: 0.01}"
    )
    first, again, other = (plant("continuous", FREE_SPACE, noise, f"seed={seed}") for seed in (1, 1, 2))
    errors = []
    kicks = []
    for _ in range(200):
        before = first.states[:, VELOCITY].copy()
        for flown in (first, again, other):
            flown.advance(IDLE)
        errors.append(error(first.measurements(), first.states))
        kicks.append(first.states[:, VELOCITY] - before)
    np.testing.assert_array_equal(first.measurements(), again.measurements())
    assert (first.states[:, POSITION] != other.states[:, POSITION]).all()
    assert np.reshape(errors, (-1, 4, 3)).std(axis=(0, 2)) == pytest.approx([0.001, 0.004, 0.002, 0.008], rel=0.1)
    assert np.std(kicks) == pytest.approx(0.01 * 0.14, rel=0.1)


@pytest.mark.parametrize("model", MODELS[:2])
def test_a_push_comes_once_and_lasts(model):
    push = "faults.pushes=[{time: 0.28, agent: a, velocity: [0.5, 0, 0], displacement: [0, 2, 0]}]"
    flown = plant(model, FREE_SPACE, push)
    np.testing.assert_allclose(fly(flown, IDLE), [vehicle.start for vehicle in flown.vehicles], atol=1e-12)
    assert fly(flown, IDLE)[0, :6] == pytest.approx([0, 2, 0, 0.5, 0, 0])
    assert fly(flown, IDLE, 2)[0, :6] == pytest.approx([0.14, 2, 0, 0.5, 0, 0])
    np.testing.assert_allclose(flown.states[1], flown.vehicles[1].start, atol=1e-12)


@pytest.mark.parametrize("model", MODELS[:2])
def test_without_a_command_a_vehicle_brakes_within_its_limits_or_coasts(model):
    braking = plant(model, FREE_SPACE, **TUMBLING)
    assert norm(fly(braking, SILENT)[0, VELOCITY] - TUMBLING["velocity"]) <= 0.14 * 0.36 * np.sqrt(3)
    state = fly(braking, SILENT, 15)[0]
    assert max(norm(state[VELOCITY]), norm(state[RATE])) < 1e-6
    coasting = plant(model, FREE_SPACE, "plant.on_silence=coast", **TUMBLING)
    assert fly(coasting, SILENT, 15)[0, VELOCITY] == pytest.approx(TUMBLING["velocity"])
