"""Judges a flight from its true states and the limits in its file, with none of the package's geometry."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

POINTS = 21  # along one step
SLACK = 1e-4  # of a limit's own scale, for the error of the path between samples
EARTH_RADIUS = 6378137.0  # m
EARTH_MU = 3.986004418e14  # m³/s²


@dataclass(frozen=True)
class Flown:
    """A flight of T steps by N agents, among m objects.

    Attributes:
        file: The scenario, as a user would write it.
        states: (T + 1, N + m, 13), the agents' true states and then the objects'.
        commands: (T, N, 6), NaN where there was none.
        certified: (T,), the verdict on each step.
    """

    file: dict
    states: np.ndarray
    commands: np.ndarray
    certified: np.ndarray


def length(vectors):
    return np.linalg.norm(vectors, axis=-1)


def from_segment(points, first, last):
    """The distances of `points` from a segment."""
    along = np.subtract(last, first)
    shares = np.clip((points - first) @ along / (along @ along), 0, 1)
    return length(points - first - shares[..., None] * along)


def from_keep_out(points, shape):
    """The distances of `points` from a sphere, a capsule or a box; negative inside it."""
    if "to" in shape:
        return from_segment(points, shape["from"], shape["to"]) - shape["radius"]
    if "radius" in shape:
        return length(points - shape["center"]) - shape["radius"]
    axes = Rotation.from_euler("xyz", shape["orientation_rpy_deg"], degrees=True).as_matrix()
    local = (points - shape["center"]) @ axes
    half = np.divide(shape["size"], 2)
    outside = length(local - np.clip(local, -half, half))
    return np.where(outside > 0, outside, -(half - np.abs(local)).min(axis=-1))


def beyond_corridor(points, cone):
    """How deep `points` are in what a corridor forbids: the ball round its apex, less the cone."""
    offsets = points - cone["apex"]
    ranges = length(offsets)
    cosines = offsets @ cone["axis"] / (ranges * length(cone["axis"]))
    off_cone = np.arccos(np.clip(cosines, -1, 1)) - math.radians(cone["half_angle_deg"])
    return np.minimum(ranges * np.sin(np.minimum(off_cone, math.pi / 2)), cone["length"] - ranges)


def drifted(states, mean_motion, seconds):
    """The positions, (..., len(seconds), 3), to which the Clohessy-Wiltshire solution takes `states` without thrust."""
    x, y, z = (states[..., axis, None] for axis in range(3))
    u, v, w = (states[..., axis, None] / mean_motion for axis in range(3, 6))
    turn = mean_motion * seconds
    swing = 3 * x + 2 * v
    radial = 4 * x + 2 * v + u * np.sin(turn) - swing * np.cos(turn)
    along = y - 2 * u - (6 * x + 3 * v) * turn + 2 * u * np.cos(turn) + 2 * swing * np.sin(turn)
    return np.stack([radial, along, z * np.cos(turn) + w * np.sin(turn)], axis=-1)


class Judge:
    """Gives each limit's excess in each step, as a share of the limit's scale. A positive one is a breach."""

    def __init__(self, flown):
        self.flown = flown
        self.file = flown.file
        self.coupling = flown.file["coupling"]
        self.vehicles = [self.file["vehicle"] | agent.get("vehicle", {}) for agent in self.file["agents"]]
        self.radii = [body.get("radius", 0) for body in self.vehicles + self.file.get("objects", [])]

        samples = np.arange(len(flown.states))
        step = self.file["controller"]["sample_time"]
        spline = CubicHermiteSpline(step * samples, flown.states[..., :3], flown.states[..., 3:6])
        instants = step * (samples[:-1, None] + np.linspace(0, 1, POINTS))
        self.paths = spline(instants)  # (T, POINTS, N + m, 3)
        self.velocities = spline(instants, 1)

    def breaches(self):
        """For each limit that is ever broken, the steps in which it is, (T,)."""
        found = {}
        agents = range(len(self.vehicles))
        excesses = [self._own(agent) for agent in agents]
        excesses += [self._pair(agent, other) for agent in agents for other in range(agent + 1, len(self.radii))]
        for name, excess in itertools.chain(*excesses):
            broken = (excess > SLACK).reshape(len(excess), -1).any(axis=1)
            if broken.any():
                found[name] = found.get(name, False) | broken
        return found

    def _own(self, agent):
        vehicle = self.vehicles[agent]
        world = self.file["world"]
        path = self.paths[:, :, agent]
        spacing = self.coupling["min_distance"]
        for shape in world.get("keep_out", []):
            yield "keep_out", (self.radii[agent] - from_keep_out(path, shape)) / spacing
        if cone := self.file["agents"][agent].get("corridor"):
            yield "corridor", beyond_corridor(path, cone) / spacing
        if "box" in world:
            yield "box", (np.abs(path) + self.radii[agent] - world["box"]) / spacing
        if "max_speed" in vehicle:
            yield "max_speed", length(self.velocities[:, :, agent]) / vehicle["max_speed"] - 1
        if "max_angular_rate" in vehicle:
            rates = length(self.flown.states[:, agent, 10:])
            yield "max_angular_rate", np.maximum(rates[:-1], rates[1:]) / vehicle["max_angular_rate"] - 1
        # Commands are in Hill axes, and no attitude puts more than a diagonal of the body's cube on one of those.
        command = np.abs(self.flown.commands[:, agent])
        diagonal = math.sqrt(3) if vehicle.get("thrust_frame") == "body" else 1
        yield "max_acceleration", command[:, :3] / (diagonal * vehicle["max_acceleration"]) - 1
        yield "max_torque", command[:, 3:] / vehicle.get("max_torque", 0.95) - 1

    def _pair(self, agent, other):
        coupling = self.coupling
        is_object = other >= len(self.vehicles)
        least = max(coupling["min_distance"], self.radii[agent] + self.radii[other])
        distances = length(self.paths[:, :, agent] - self.paths[:, :, other])
        yield "object" if is_object else "min_distance", 1 - distances / least
        if "passive_safety" in coupling:
            yield "passive_safety", 1 - self._nearest_adrift(agent, other) / least
        if "max_distance" in coupling and not is_object:
            yield "max_distance", distances / coupling["max_distance"] - 1
        if "max_relative_angle_deg" in coupling and not is_object:
            yield "max_relative_angle", self._relative_angles(agent, other) / coupling["max_relative_angle_deg"] - 1

    def _nearest_adrift(self, agent, other):
        """(T, POINTS): how near the two would come if both lost their thrust at that point of a step."""
        world = self.file["world"]
        mean_motion = world.get("mean_motion") or math.sqrt(EARTH_MU / (EARTH_RADIUS + world["orbit"]["altitude"]) ** 3)
        motion = np.concatenate([self.paths, self.velocities], axis=-1)
        seconds = np.linspace(0, self.coupling["passive_safety"], 200)
        return length(drifted(motion[:, :, agent] - motion[:, :, other], mean_motion, seconds)).min(axis=-1)

    def _relative_angles(self, agent, other):
        """(T,): the degrees by which their relative attitude ends each step from that of their first goals."""
        own, others = (Rotation.from_quat(self.flown.states[1:, body, 6:10]) for body in (agent, other))
        goals = [self.file["agents"][body]["goal"].get("orientation_rpy_deg", [0, 0, 0]) for body in (agent, other)]
        own_goal, other_goal = Rotation.from_euler("xyz", goals, degrees=True)
        return np.degrees((other_goal.inv() * own_goal * own.inv() * others).magnitude())


def false_certificates(flown):
    """For each limit that is broken in a certified step, those steps."""
    steps = {name: np.flatnonzero(broken & flown.certified) for name, broken in Judge(flown).breaches().items()}
    return {name: found.tolist() for name, found in steps.items() if found.size}
