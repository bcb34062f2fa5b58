"""Judges a flight against the limits in its scenario file, from its true states alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry.vectors import Array
from trials.references.distances import depth_beyond_corridor, distance_to_keep_out, length
from trials.references.hill import free_flight
from trials.scenarios.files import ScenarioFile

POINTS = 21  # at which the path of one step is checked
TOLERANCE = 1e-4  # of a limit's own scale, for the error of the path between samples
EARTH_RADIUS = 6378137.0  # m
EARTH_MU = 3.986004418e14  # m³/s²
DEFAULT_MAX_TORQUE = 0.95  # N m

Excesses = Iterator[tuple[str, Array]]
"""Limits by name, each with its excess, (T, ...), as a share of the limit's scale. A positive one is a breach."""


@dataclass(frozen=True)
class TrueFlight:
    """A flight of T steps by N agents, among m objects.

    Attributes:
        file: The scenario, as a user would write it.
        states: (T + 1, N + m, 13), the agents' true states and then the objects'.
        commands: (T, N, 6), NaN where there was none.
        certified: (T,), the package's verdict on each step.
    """

    file: ScenarioFile
    states: Array
    commands: Array
    certified: NDArray[np.bool_]


class LimitChecker:
    """Finds the steps in which a flight broke a limit, along a cubic path between its samples."""

    def __init__(self, flight: TrueFlight) -> None:
        self._flight = flight
        self._file = flight.file
        self._coupling = flight.file["coupling"]
        self._vehicles = [self._file["vehicle"] | agent.get("vehicle", {}) for agent in self._file["agents"]]
        self._radii = [body.get("radius", 0) for body in self._vehicles + self._file.get("objects", [])]

        samples = np.arange(len(flight.states))
        sample_time = self._file["controller"]["sample_time"]
        spline = CubicHermiteSpline(sample_time * samples, flight.states[..., :3], flight.states[..., 3:6])
        times = sample_time * (samples[:-1, None] + np.linspace(0, 1, POINTS))
        self._positions = spline(times)  # (T, POINTS, N + m, 3)
        self._velocities = spline(times, 1)

    def breaches(self) -> dict[str, NDArray[np.bool_]]:
        """Return, for each limit that is ever broken, whether it is broken in each step, (T,)."""
        breaches: dict[str, NDArray[np.bool_]] = {}
        for name, excess in self._excesses():
            broken = (excess > TOLERANCE).reshape(len(excess), -1).any(axis=1)
            if broken.any():
                breaches[name] = np.logical_or(broken, breaches.get(name, broken))
        return breaches

    def _excesses(self) -> Excesses:
        for agent in range(len(self._vehicles)):
            yield from self._position_excesses(agent)
            yield from self._vehicle_excesses(agent)
            for other in range(agent + 1, len(self._radii)):
                yield from self._pair_excesses(agent, other)

    def _position_excesses(self, agent: int) -> Excesses:
        world = self._file["world"]
        path = self._positions[:, :, agent]
        radius = self._radii[agent]
        scale = self._coupling["min_distance"]
        for shape in world.get("keep_out", []):
            yield "keep_out", (radius - distance_to_keep_out(path, shape)) / scale
        corridor = self._file["agents"][agent].get("corridor")
        if corridor:
            yield "corridor", depth_beyond_corridor(path, corridor) / scale
        if "box" in world:
            yield "box", (np.abs(path) + radius - world["box"]) / scale

    def _vehicle_excesses(self, agent: int) -> Excesses:
        vehicle = self._vehicles[agent]
        if "max_speed" in vehicle:
            yield "max_speed", length(self._velocities[:, :, agent]) / vehicle["max_speed"] - 1
        if "max_angular_rate" in vehicle:
            rates = length(self._flight.states[:, agent, 10:])
            yield "max_angular_rate", np.maximum(rates[:-1], rates[1:]) / vehicle["max_angular_rate"] - 1
        # Commands are in Hill axes, and no attitude puts more than a diagonal of the body's cube on one of those.
        diagonal = math.sqrt(3) if vehicle.get("thrust_frame") == "body" else 1
        commands = np.abs(self._flight.commands[:, agent])
        yield "max_acceleration", commands[:, :3] / (diagonal * vehicle["max_acceleration"]) - 1
        yield "max_torque", commands[:, 3:] / vehicle.get("max_torque", DEFAULT_MAX_TORQUE) - 1

    def _pair_excesses(self, agent: int, other: int) -> Excesses:
        coupling = self._coupling
        is_object = other >= len(self._vehicles)
        min_distance = max(coupling["min_distance"], self._radii[agent] + self._radii[other])
        distances = length(self._positions[:, :, agent] - self._positions[:, :, other])
        yield "object" if is_object else "min_distance", 1 - distances / min_distance
        if "passive_safety" in coupling:
            yield "passive_safety", 1 - self._closest_without_thrust(agent, other) / min_distance
        if is_object:
            return
        if "max_distance" in coupling:
            yield "max_distance", distances / coupling["max_distance"] - 1
        if "max_relative_angle_deg" in coupling:
            yield "max_relative_angle", self._relative_angles(agent, other) / coupling["max_relative_angle_deg"] - 1

    def _closest_without_thrust(self, agent: int, other: int) -> Array:
        """Return how close the two would come, (T, POINTS), if both lost their thrust at that point of a step."""
        world = self._file["world"]
        mean_motion = world.get("mean_motion") or math.sqrt(EARTH_MU / (EARTH_RADIUS + world["orbit"]["altitude"]) ** 3)
        states = np.concatenate([self._positions, self._velocities], axis=-1)
        relative_states = states[:, :, agent] - states[:, :, other]
        times = np.linspace(0, self._coupling["passive_safety"], 200)
        return length(free_flight(relative_states, times, mean_motion)).min(axis=0)

    def _relative_angles(self, agent: int, other: int) -> Array:
        """Return the degrees, (T,), by which their relative attitude ends each step from that of their first goals."""
        attitude = Rotation.from_quat(self._flight.states[1:, agent, 6:10])
        other_attitude = Rotation.from_quat(self._flight.states[1:, other, 6:10])
        error = self._goal_attitude(other).inv() * self._goal_attitude(agent) * attitude.inv() * other_attitude
        return np.degrees(error.magnitude())

    def _goal_attitude(self, agent: int) -> Rotation:
        angles = self._file["agents"][agent]["goal"].get("orientation_rpy_deg", [0, 0, 0])
        return Rotation.from_euler("xyz", angles, degrees=True)


def false_certificates(flight: TrueFlight) -> dict[str, list[int]]:
    """Return, for each limit that is broken in a certified step, those steps."""
    false_steps = {}
    for name, broken in LimitChecker(flight).breaches().items():
        steps = np.flatnonzero(broken & flight.certified).tolist()
        if steps:
            false_steps[name] = steps
    return false_steps
