"""Whether a vehicle that has been knocked off its plan can be flown back to it.

The others keep clear of the plan whether or not they hear from its owner, so it is the safer place to be.
"""

import dataclasses
import math

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION, pose_error
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.pilot.tracking_controller import TrackingController

MOST_TURN = 1.0  # rad from the planned attitude
SETTLING = 3.0  # time constants of the tracking law, beyond the horizon, for which a return is followed
MOST_SAMPLES = 200


class ReturnToPlan:
    """Flies the `tracker` in thought."""

    def __init__(self, terms: TightenedProblem, tracker: TrackingController, agent: int) -> None:
        reality, self._spacing = terms.true_constraints, terms.coupling.separation.distance
        solid = [shapes.grown(float(reality.radii[agent])) for shapes in reality.world.keep_outs]
        solid += [reality.corridors[agent]] if agent in reality.corridors else []
        self._world = dataclasses.replace(reality.world, keep_outs=tuple(solid))
        self._clearance, self._tracker = terms.coupling.separation.largest_limit + terms.tracking.position, tracker
        settling = math.ceil(SETTLING / (tracker.bandwidth * tracker.vehicle.dynamics.sample_time))
        self._samples = min(terms.horizon + settling, MOST_SAMPLES)

    def is_possible(self, state: Array, plan: Plan, *, others: Array, spheres: Array, cut_off: bool) -> bool:
        """Whether the way back from `state` stays near the `plan`, and clear of the keep-outs and the `others`' shifts.

        Of distant agents only `balls` are known. A new plan would make all give way, unless this one is `cut_off`.
        """
        if (path := self._way_back(state, plan)) is None or self._world.clearance(path) < 0:
            return False
        stages = np.minimum(np.arange(len(path)), len(plan.states) - 1)
        gaps = norm(nearest_on_chords(others[:, stages][..., POSITION] - path))
        wider = norm(nearest_on_chords(spheres[:, None, :3] - path)) - spheres[:, 3:]
        return cut_off or bool((np.concatenate([gaps, wider]) >= self._clearance).all())

    def _way_back(self, state: Array, plan: Plan) -> Array | None:
        """The positions on it; None if it strays by more than `min_distance`."""
        vehicle, path = self._tracker.vehicle, []
        for _ in range(self._samples):
            distance, angle = pose_error(state, plan.states[0])
            if not (distance <= self._spacing and angle <= MOST_TURN):
                return None
            path.append(state[POSITION])
            state = vehicle.dynamics.step(state, self._tracker.command(state, plan.states[0], plan.inputs[0]).input)
            plan = plan.shifted(vehicle.terminal)
        return np.array(path)
