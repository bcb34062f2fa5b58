"""The constraints of `vehicle.max_speed` and `vehicle.max_angular_rate`.

The true path may exceed either limit by the tolerance τ.
"""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.arcs import NO_BREACHES, Breaches, find_ball_exits
from budget_dmpc_ros.geometry.curves import clearance_inside_ball, derivative
from budget_dmpc_ros.geometry.state import RATE, VELOCITY, speeds
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.constraints.single_agent.base import (
    AgentConstraint,
    Tightening,
    TrueSample,
    breaches_by_agent,
)
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths


@dataclass(frozen=True)
class SpeedLimit(AgentConstraint):
    """The constraint that a vehicle's speed in the Hill frame, |v|, is at most `limit`, in m/s."""

    limit: float
    name = "speed"
    is_escapable = False

    @property
    def violation_name(self) -> str:
        return "max_speed"

    @property
    def state_key(self) -> str:
        return "velocity"

    @property
    def speed_limit(self) -> float:
        return self.limit

    def tightened(self, margins: Tightening) -> "SpeedLimit":
        return SpeedLimit(margins.speed(self.limit))

    def excess(self, states: Array, tolerance: float) -> Array:
        return np.maximum.reduce(norm(states[..., VELOCITY]), axis=-1) - self.limit

    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        velocities = orbits.mean_motion * derivative(paths.flown)
        return -clearance_inside_ball(self.limit, velocities, paths.spans, tolerance).min(axis=-1)

    def breaches(self, sample: TrueSample) -> Breaches:
        agents = sample.agents
        limits = np.full(len(agents), self.limit + sample.tolerance)
        return breaches_by_agent(find_ball_exits(sample.motion.velocities.select(agents), limits), agents)

    def refusal_reason(self, state: Array) -> str:
        speed = float(norm(state[VELOCITY]))
        if speed <= self.limit:
            return ""
        return f"it moves at {speed:.4g} m/s, above what vehicle.max_speed leaves, {self.limit:.4g}"


@dataclass(frozen=True)
class RateLimit(AgentConstraint):
    """The constraint that a vehicle's angular rate, |ω|, is at most `limit`, in rad/s. Every agent has one."""

    limit: float
    name = "max_angular_rate"
    is_escapable = False

    @property
    def limits_translation(self) -> bool:
        return False

    @property
    def state_key(self) -> str:
        return "angular_velocity"

    @property
    def rate_limit(self) -> float:
        return self.limit

    def tightened(self, margins: Tightening) -> "RateLimit":
        return RateLimit(margins.rate(self.limit))

    def excess(self, states: Array, tolerance: float) -> Array:
        """A state with any component that is not finite fails too, since `speeds` is then NaN."""
        rates = speeds(states)[..., 1:, 1]
        return np.maximum.reduce(rates, axis=-1) - (self.limit + tolerance)

    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        return self.excess(paths.states, tolerance)

    def breaches(self, sample: TrueSample) -> Breaches:
        limit = self.limit + sample.tolerance
        is_clear = sample.motion.rate_bounds[sample.agents] <= limit
        near = sample.agents[~is_clear]
        if not len(near):
            return NO_BREACHES
        return breaches_by_agent(find_ball_exits(sample.motion.rates.select(near), np.full(len(near), limit)), near)

    def refusal_reason(self, state: Array) -> str:
        rate = float(norm(state[RATE]))
        if rate <= self.limit:
            return ""
        return f"it turns at {rate:.4g} rad/s, above vehicle.max_angular_rate, {self.limit:.4g}"
