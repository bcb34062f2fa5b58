"""Evasive manoeuvres: a burn in one direction, and then braking. They are chosen from a fixed library.

An evasion is a last resort, flown without a certificate. It needs no solver, no budget and no packet.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.free_space import FreeSpace

# The lengths of the burns, as shares of the time that a sidestep takes at full thrust.
BURN_LENGTHS = (0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.3, 1.8)
THREAT_CLEARANCE = 0.2  # share of its least distance that an evasion leaves to a threat, beyond that distance
OBSTACLE_WEIGHT = 10.0  # what a metre inside a keep-out or outside the box costs, against one too near to a threat
SPEEDING_WEIGHT = 0.1  # likewise, a metre flown beyond the speed limit
DETOUR_WEIGHT = 0.15  # likewise, a metre of a short detour. No detour costs as much as the clearance
BATCH_SIZE = 32  # manoeuvres that are tested against the keep-outs at once
_DIRECTIONS = np.array([direction for direction in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(direction)])


class Hazard(NamedTuple):
    """The predicted path of one object or other vehicle, with the distance that an evasion must keep from it.

    Attributes:
        name: Its name in the scenario.
        path: Its positions at the start of the coming sample and of the K after, (K + 1, 3).
        distance: The least distance that the user allows from it, in metres.
        is_threat: Whether it may cause an evasion. Any other hazard is only avoided by one.
        weight: What a metre too near to it costs.
        may_give_way: Whether it has been seen to steer, and so may yet keep clear by itself.
    """

    name: str
    path: Array
    distance: float
    is_threat: bool
    weight: float = 1.0
    may_give_way: bool = False

    def clearances(self, paths: Array) -> Array:
        """Return how far `paths`, (..., K + 1, 3), stay beyond the least distance in each sample, (..., K)."""
        return norm(nearest_on_chords(paths - self.path)) - self.distance


class CandidateFlights(NamedTuple):
    """A batch of C simulated flights of one vehicle, from which an evasion is chosen.

    Attributes:
        states: Their positions and velocities, (C, K + 1, 6).
        accelerations: Their accelerations, (C, K, 3).
    """

    states: Array
    accelerations: Array

    @property
    def paths(self) -> Array:
        """Their positions, (C, K + 1, 3)."""
        return self.states[..., POSITION]


class Manoeuvre(NamedTuple):
    """The best of a batch of candidate flights, with its cost.

    Attributes:
        accelerations: In m/s², (K, 3).
        path: Its positions, (K + 1, 3).
        cost: The weighted metres by which it comes too near to hazards, exceeds the speed limit, and makes a detour.
    """

    accelerations: Array
    path: Array
    cost: float


@dataclass(frozen=True, eq=False)
class EvasionPlanner:
    """A planner that simulates a library of burn-and-brake manoeuvres for one vehicle, and picks the safest.

    Attributes:
        dynamics: The vehicle's model.
        space: The box and the keep-outs, tightened as for its plans.
        speed_limit: The speed that its plans may have, in m/s.
        margin: What a plan keeps beyond a least distance, for tracking errors, in metres.
        stages: K, the samples that a flight lasts.
        brakes: Whether a burn is followed by braking. Between orbits it is followed by free flight.
    """

    dynamics: Dynamics
    space: FreeSpace
    speed_limit: float
    margin: float
    stages: int
    brakes: bool

    def continued(self, state: Array, accelerations: Array, thrust: Array) -> CandidateFlights:
        """Return the one flight from `state` that has these `accelerations`, (k, 3), and then brakes with `thrust`."""
        return self._simulate(state, accelerations, np.zeros((1, 3)), np.zeros(1), thrust)

    def library(self, state: Array, accelerations: Array, thrust: Array, distance: float) -> CandidateFlights:
        """Return all the manoeuvres that follow these `accelerations`, (k, 3), from `state`.

        Args:
            state: The vehicle's state, (13,).
            accelerations: What is flown before the manoeuvre begins. It may be empty.
            thrust: The largest acceleration along each axis, (3,). It is zero along z on a table.
            distance: The size of the sidestep that may be needed, in metres.
        """
        directions = np.unique(_DIRECTIONS * thrust, axis=0)
        lengths = np.array(BURN_LENGTHS) * sidestep_time(distance, thrust[0]) / self.dynamics.sample_time
        burns = np.vstack([np.zeros(3), np.repeat(directions, len(lengths), axis=0)])
        samples = np.append(0.0, np.tile(lengths, len(directions)))
        return self._simulate(state, accelerations, burns, samples, thrust)

    def best(
        self, flights: CandidateFlights, hazards: Sequence[Hazard], committed: Array, distance: float
    ) -> Manoeuvre:
        """Return the flight that clears the `hazards` by the least detour, or else comes nearest to doing so.

        Args:
            flights: The candidates.
            hazards: What they must keep clear of.
            committed: The path from which a detour is measured, (K + 1, 3).
            distance: The least distance from the threat, in metres.
        """
        detours = norm(flights.paths - committed).max(axis=1)
        costs = self._shortfalls(flights.paths, hazards) + SPEEDING_WEIGHT * self._speeding(flights)
        costs += DETOUR_WEIGHT * distance * detours / (distance + detours)

        order = np.argsort(costs)
        least = math.inf
        chosen = int(order[0])
        # Keep-outs are costly to test, and only add to a cost, so most flights need no test.
        for begin in range(0, len(order), BATCH_SIZE):
            batch = order[begin : begin + BATCH_SIZE]
            if costs[batch[0]] >= least:
                break
            totals = costs[batch] + OBSTACLE_WEIGHT * self._intrusions(flights.paths[batch])
            if totals.min() < least:
                least = float(totals.min())
                chosen = int(batch[totals.argmin()])
        return Manoeuvre(flights.accelerations[chosen], flights.paths[chosen], least)

    def _simulate(
        self, state: Array, lead_in: Array, burns: Array, burn_samples: Array, thrust: Array
    ) -> CandidateFlights:
        """Return the flights that take the `lead_in` accelerations, then one burn each, and then brake.

        Args:
            state: The vehicle's state, (13,).
            lead_in: The accelerations that all the flights begin with, (k, 3).
            burns: The acceleration of each flight's burn, (C, 3).
            burn_samples: How many samples each burn lasts, (C,). It need not be whole.
            thrust: The largest acceleration along each axis while braking, (3,).
        """
        transition, input_matrix = self.dynamics.matrices
        stopping_gain = self.dynamics.stopping_gain * self.brakes  # zero between orbits
        states = np.empty((len(burns), self.stages + 1, 6))
        states[:, 0] = state[TRANSLATION]
        accelerations = np.empty((len(burns), self.stages, 3))

        for stage in range(self.stages):
            if stage < len(lead_in):
                accelerations[:, stage] = lead_in[stage]
            else:
                braking = np.clip(states[:, stage] @ stopping_gain.T, -thrust, thrust)
                burn_shares = np.clip(burn_samples - (stage - len(lead_in)), 0.0, 1.0)[:, None]
                # A burn that is shorter than a sample is not undone in the same sample.
                accelerations[:, stage] = np.where(burn_shares > 0, burn_shares * burns, braking)
            states[:, stage + 1] = states[:, stage] @ transition.T + accelerations[:, stage] @ input_matrix.T
        return CandidateFlights(states, accelerations)

    def _shortfalls(self, paths: Array, hazards: Sequence[Hazard]) -> Array:
        """Return by how much each path comes too near: at its worst, plus on average, so that leaving sooner counts."""
        worst = np.zeros(len(paths))
        average = np.zeros(len(paths))
        for hazard in hazards:
            wanted_clearance = self.margin
            if hazard.is_threat:
                wanted_clearance = self.margin + THREAT_CLEARANCE * hazard.distance
            shortfalls = hazard.weight * np.maximum(wanted_clearance - hazard.clearances(paths), 0.0)
            worst += shortfalls.max(axis=-1)
            average += shortfalls.mean(axis=-1)
        return worst + average

    def _speeding(self, flights: CandidateFlights) -> Array:
        """Return how many metres further each flight goes than the speed limit would let it."""
        excess = np.maximum(norm(flights.states[..., VELOCITY]) - self.speed_limit, 0.0)
        return excess.sum(axis=1) * self.dynamics.sample_time

    def _intrusions(self, paths: Array) -> Array:
        """Return how many metres each path reaches into a keep-out or out of the box."""
        depths = -self.space.clearance(paths)
        if self.space.box:
            depths = depths + np.maximum(self.space.box.excess(paths[:, 1:]).max(axis=(1, 2)), 0.0)
        return depths


def sidestep_time(distance: float, acceleration: float) -> float:
    """Return the seconds in which a steady `acceleration` moves a vehicle by that `distance`."""
    return math.sqrt(2 * distance / acceleration)
