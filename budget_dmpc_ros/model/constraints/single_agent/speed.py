"""The constraints of `vehicle.max_speed` and `vehicle.max_angular_rate`.

The true path may exceed either limit by the tolerance τ.
"""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.arcs import NO_BREACHES, Breaches, leaving_balls
from budget_dmpc_ros.geometry.curves import slope, within
from budget_dmpc_ros.geometry.state import RATE, VELOCITY, speeds
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint, Tightening, TrueSample, of_agents
from budget_dmpc_ros.model.orbits import Orbits, Paths


@dataclass(frozen=True)
class SpeedLimit(AgentConstraint):
    """The length of the velocity is at most `limit`, in m/s."""

    limit: float
    name = "speed"
    escapable = False

    @property
    def true_name(self) -> str:
        return "max_speed"

    @property
    def state_key(self) -> str:
        return "velocity"

    @property
    def top_speed(self) -> float:
        return self.limit

    def tightened(self, margins: Tightening) -> "SpeedLimit":
        return SpeedLimit(margins.speed(self.limit))

    def excess(self, states: Array, tolerance: float) -> Array:
        return np.maximum.reduce(norm(states[..., VELOCITY]), axis=-1) - self.limit

    def excess_on_orbits(self, paths: Paths, orbits: Orbits, tolerance: float) -> Array:
        velocities = orbits.mean_motion * slope(paths.flown)
        return -within(self.limit, velocities, paths.spans, tolerance).min(axis=-1)

    def breaches(self, sample: TrueSample) -> Breaches:
        agents = sample.agents
        limits = np.full(len(agents), self.limit + sample.tolerance)
        return of_agents(leaving_balls(sample.motion.velocities.of(agents), limits), agents)

    def objection(self, state: Array) -> str:
        speed = float(norm(state[VELOCITY]))
        if speed <= self.limit:
            return ""
        return f"it moves at {speed:.4g} m/s, above what vehicle.max_speed leaves, {self.limit:.4g}"


@dataclass(frozen=True)
class RateLimit(AgentConstraint):
    """The length of the angular velocity is at most `limit`, in rad/s. Every agent has one."""

    limit: float
    name = "max_angular_rate"
    escapable = False

    @property
    def limits_translation(self) -> bool:
        return False

    @property
    def state_key(self) -> str:
        return "angular_velocity"

    @property
    def top_rate(self) -> float:
        return self.limit

    def tightened(self, margins: Tightening) -> "RateLimit":
        return RateLimit(margins.rate(self.limit))

    def excess(self, states: Array, tolerance: float) -> Array:
        """A state with any component that is not finite fails too, since `speeds` is then NaN."""
        return np.maximum.reduce(speeds(states)[..., 1:, 1], axis=-1) - (self.limit + tolerance)

    def excess_on_orbits(self, paths: Paths, orbits: Orbits, tolerance: float) -> Array:
        return self.excess(paths.states, tolerance)

    def breaches(self, sample: TrueSample) -> Breaches:
        limit = self.limit + sample.tolerance
        near = sample.agents[~(sample.motion.rate_bounds[sample.agents] <= limit)]
        if not len(near):
            return NO_BREACHES
        return of_agents(leaving_balls(sample.motion.rates.of(near), np.full(len(near), limit)), near)

    def objection(self, state: Array) -> str:
        rate = float(norm(state[RATE]))
        if rate <= self.limit:
            return ""
        return f"it turns at {rate:.4g} rad/s, above vehicle.max_angular_rate, {self.limit:.4g}"
