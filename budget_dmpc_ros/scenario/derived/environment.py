"""The real orbit that a scenario describes, and the limits within which the model of it holds.

Plans follow the linear HCW equations. On a real orbit, pilots cancel the difference with thrust. This module works out
how much thrust that takes, and refuses starts and goals at which it takes too much.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.chart import NEWTON_TOLERANCE, Chart, CurvilinearChart, RectilinearChart
from budget_dmpc_ros.model.orbit.earth import MIN_ALTITUDE, RADIUS, Earth
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.orbit.perturbation import Perturbation
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import Scenario

MAX_ECCENTRICITY = 0.05
MAX_ALTITUDE = 40e6  # m; further out, the Moon and the Sun count for more than all that is modelled
MAX_ALONG_TRACK_ANGLE = 0.05  # rad of the orbit between the origin and a vehicle, by which its thrust must be turned
MAX_HOLDING_SHARE = 0.25  # of the thrust, that cancelling the perturbation may take
MAX_ROUND_TRIP_ERROR = 1e-4  # m by which a start may move on its way into the curvilinear chart and out again

# The perturbation is sampled at so many times in an orbit, and at so many places on an ellipse at each time.
EPOCHS = 16
PHASES = 8

# Where a vehicle is while it holds a state, in eighths of an orbit of free flight from that state.
AT_ONE_POINT = np.zeros(PHASES)
ROUND_THE_ELLIPSE = np.arange(PHASES, dtype=float)


def check_orbit(scenario: Scenario) -> None:
    """Raise if `world.orbit` is beyond the model, or cannot work with other keys."""
    orbit = scenario.world.orbit
    if not orbit:
        _refuse_drag(scenario)
        return

    key = ("world", "orbit")
    if orbit.eccentricity > MAX_ECCENTRICITY:
        raise ScenarioError(f"must be at most {MAX_ECCENTRICITY}", (*key, "eccentricity"))
    if orbit.perigee < MIN_ALTITUDE:
        message = f"the perigee is {orbit.perigee:,.0f} m up; the least is {MIN_ALTITUDE:,.0f} m"
        raise ScenarioError(message, (*key, "altitude"))
    if orbit.altitude > MAX_ALTITUDE:
        raise ScenarioError(f"must be at most {MAX_ALTITUDE:,.0f} m", (*key, "altitude"))

    if scenario.vehicle.planar:
        raise ScenarioError("must be false under world.orbit, which needs all three axes", ("vehicle", "planar"))
    if scenario.controller.integrator != "exact":
        raise ScenarioError("must be exact under world.orbit", ("controller", "integrator"))
    if scenario.plant.model == "external":
        raise ScenarioError("an external plant does not say where on its orbit it is; give world.mean_motion", key)


def _refuse_drag(scenario: Scenario) -> None:
    """Raise if a vehicle has a drag area. The error names the fleet's key if that is set, and else the agent's."""
    for number, agent in enumerate(scenario.agents):
        if agent.vehicle.drag_area:
            owner: Key = () if scenario.vehicle.drag_area else ("agents", number)
            raise ScenarioError("drag needs world.orbit, in place of mean_motion", (*owner, "vehicle", "drag_area"))


def reference_of(world: schema.WorldSection) -> ReferenceOrbit:
    """Return the orbit of the Hill frame's origin: `world.orbit`, or a circle. The mean motion must be above 0."""
    orbit = world.orbit
    if not orbit:
        return _interned(ReferenceOrbit.circular(world.mean_motion))

    earth = Earth.at_altitude(orbit.perigee, orbit.j2)
    semi_major_axis = RADIUS + orbit.altitude
    angles = (orbit.inclination, orbit.raan, orbit.argument_of_perigee, orbit.mean_anomaly)
    return _interned(ReferenceOrbit(earth, semi_major_axis, orbit.eccentricity, *angles))


@functools.lru_cache(maxsize=8)
def _interned(reference: ReferenceOrbit) -> ReferenceOrbit:
    """Return one shared instance for equal orbits, so that each is propagated only once."""
    return reference


def perturbation_of(chart: Chart, agent: schema.AgentSection | None = None) -> Perturbation | None:
    """Return the true orbit's perturbation of an agent, or by default of an object, which feels no drag.

    Returns None if the chart has no reference orbit, so that the HCW model is the truth.
    """
    if not isinstance(chart, RectilinearChart):
        return None
    area_per_mass = 0.0
    if agent:
        area_per_mass = (agent.vehicle.drag_area or 0.0) / resolved_value(agent.vehicle.mass)
    return Perturbation(chart, area_per_mass)


def sample_held_state(mean_motion: float, state: Array, phases: Array) -> tuple[Array, Array]:
    """Return samples of where and when a vehicle is while it holds a state.

    The samples span a whole orbit of times, since J2 turns each orbit against the last.

    Args:
        mean_motion: In rad/s.
        state: The state that is held, whose first six components are used.
        phases: `AT_ONE_POINT` or `ROUND_THE_ELLIPSE`.

    Returns:
        Positions and velocities, (EPOCHS, PHASES, 6), and their times in s, (EPOCHS, PHASES).
    """
    period = math.tau / mean_motion
    states = HcwSolution(mean_motion, period / PHASES).propagate(state[TRANSLATION], phases)
    times = np.arange(EPOCHS)[:, None] * period / EPOCHS
    return np.tile(states, (EPOCHS, 1, 1)), np.repeat(times, PHASES, axis=1)


def holding_effort(perturbation: Perturbation | None, state: Array, phases: Array) -> tuple[float, float]:
    """Return what the true orbit costs a vehicle that holds a state, at worst. `phases` is as for `sample_held_state`.

    Returns:
        The acceleration that cancels the perturbation, in m/s². Then the share by which any other thrust grows,
        because the chart's axes are turned from the Hill frame's.
    """
    if not perturbation:
        return 0.0, 0.0
    chart = perturbation.chart
    states, times = sample_held_state(chart.reference.mean_motion, state, phases)
    accelerations, input_matrices = chart.perturbation(states, times, perturbation.area_per_mass)
    input_gain = np.abs(np.linalg.inv(input_matrices)).sum(axis=-1).max()
    return float(norm(accelerations).max()), float(input_gain - 1)


@dataclass(frozen=True, eq=False)
class OrbitEnvironment:
    """A scenario's orbit, with the coordinates in which its plans are made.

    It converts starts into those coordinates, and tests whether vehicles can hold their starts and goals on the true
    orbit. The terminal mode chooses the chart and the phases.

    Attributes:
        scenario: The scenario, which need not be fully resolved.
        chart: The coordinates of plans.
        phases: How a vehicle holds a state: `AT_ONE_POINT`, or by flying `ROUND_THE_ELLIPSE`.
    """

    scenario: Scenario
    chart: Chart
    phases: Array

    def charted_state(self, pose: schema.PoseSection) -> Array:
        """Return the state, (13,), of a start or a goal at time 0, in the coordinates of plans.

        Orbits and goals are given in those. A start's position and velocity are rectilinear, and are converted.
        """
        state = state_of(pose, self.scenario.world)
        if not isinstance(pose, schema.StartSection) or pose.position is None:
            return state
        chart = self.chart
        if not isinstance(chart, CurvilinearChart):
            return state
        state = chart.from_hill(state, 0.0)

        # The conversion's own error must not set the origin moving, nor give a closed orbit a secular drift.
        mean_motion = self.scenario.world.mean_motion
        position_error = chart.rounding_error(0.0)
        velocity_error = mean_motion * (position_error + NEWTON_TOLERANCE)
        position = state[POSITION]  # these two are views, so changing them changes the state
        velocity = state[VELOCITY]
        position[np.abs(position) < position_error] = 0.0
        velocity[np.abs(velocity) < velocity_error] = 0.0

        closed_orbit_speed = -2 * mean_motion * position[0]
        if abs(velocity[1] - closed_orbit_speed) < velocity_error:
            velocity[1] = closed_orbit_speed
        return state

    def starts_and_goals(self, agent: schema.AgentSection) -> Iterator[tuple[Key, Array]]:
        """Yield the key and the state, (13,), of each start and goal that the file gives an `agent`."""
        number = self.scenario.agents.index(agent)
        if agent.start:
            yield ("agents", number, "start"), self.charted_state(agent.start)
        yield ("agents", number, "goal"), self.charted_state(agent.goal)
        for entry, change in enumerate(self.scenario.goal_changes):
            if change.agent == agent.name:
                yield ("goal_changes", entry, "goal"), self.charted_state(change.goal)
        for entry, phase in enumerate(self.scenario.phases):
            if agent.name in phase.goals:
                yield ("phases", entry, "goals", agent.name), self.charted_state(phase.goals[agent.name])
                continue
            for slot, goal in enumerate(phase.slots):
                yield ("phases", entry, "slots", slot), self.charted_state(goal)

    def refuse_distant_starts(self) -> None:
        """Raise if a start is beyond the coordinates of plans, as on the far side of the Earth."""
        if not isinstance(self.chart, CurvilinearChart):
            return
        for kind in ("agents", "objects"):
            for number, body in enumerate(getattr(self.scenario, kind)):
                if body.start is None or body.start.position is None:
                    continue
                restored = self.chart.to_hill(self.charted_state(body.start), 0.0)[POSITION]
                if not math.dist(restored, body.start.position) < MAX_ROUND_TRIP_ERROR:
                    raise ScenarioError(
                        f"{body.name} starts too far from the Hill frame's origin, from which positions are measured",
                        (kind, number, "start", "position"),
                    )

    def beyond_model(self, perturbation: Perturbation, state: Array, *, thrust: float, reserve: float) -> str:
        """Return why a vehicle cannot hold a state on the true orbit, or an empty text if it can.

        Args:
            perturbation: The true orbit's perturbation of this vehicle.
            state: A start or a goal in the coordinates of plans, (13,).
            thrust: The vehicle's full acceleration, in m/s².
            reserve: The share of that which it may use to hold the state.
        """
        chart = perturbation.chart
        max_along_track = MAX_ALONG_TRACK_ANGLE * chart.reference.semi_major_axis
        along_track = abs(state[1])
        if along_track > max_along_track:
            return (
                f"it is {along_track:,.0f} m along the track, and the model reaches {max_along_track:,.0f} m either way"
            )

        states, _ = sample_held_state(chart.reference.mean_motion, state, self.phases)
        off_track = float(norm(states[..., 0:3:2]).max())  # in x and z
        if off_track > chart.valid_radius:
            return (
                f"it goes {off_track:,.0f} m from the reference's path, "
                f"and the model reaches {chart.valid_radius:,.0f} m"
            )

        needed, steering_share = holding_effort(perturbation, state, self.phases)
        available = min(MAX_HOLDING_SHARE, reserve - steering_share) * thrust
        if not needed > available:
            return ""
        cure = "raise controller.input_reserve" if needed <= MAX_HOLDING_SHARE * thrust else "it needs more thrust"
        if not isinstance(chart, CurvilinearChart):
            cure += ", or an orbit as its goal under world.orbit"
        return (
            f"holding it on the true orbit takes up to {needed:.2g} m/s², "
            f"and the limit is {max(available, 0):.2g} m/s²; {cure}"
        )

    def goal_test(self, agent: schema.AgentSection) -> Callable[[Array], str] | None:
        """Return `beyond_model` as a function of one agent's goal alone, or None if there is no perturbation."""
        perturbation = perturbation_of(self.chart, agent)
        if not perturbation:
            return None
        thrust = actuator_of(self.scenario, agent).guaranteed_acceleration
        reserve = resolved_value(self.scenario.controller.input_reserve)
        return functools.partial(self.beyond_model, perturbation, thrust=thrust, reserve=reserve)

    def thrust_share(self) -> float:
        """Return the share of the thrust to set aside for the true orbit. Raises if a start or goal cannot be held.

        The perturbation at the file's starts and goals is doubled, to allow for other goals that come in flight.
        """
        if not self.chart.is_perturbed:
            return 0.0
        share = 0.0
        for agent in self.scenario.agents:
            perturbation = resolved_value(perturbation_of(self.chart, agent))
            thrust = actuator_of(self.scenario, agent).guaranteed_acceleration
            for key, state in self.starts_and_goals(agent):
                reason = self.beyond_model(perturbation, state, thrust=thrust, reserve=1.0)
                if reason:
                    raise ScenarioError(f"{agent.name}'s {key[-1]} cannot be used: {reason}", key)
                acceleration, steering_share = holding_effort(perturbation, state, self.phases)
                share = max(share, 2 * acceleration / thrust + steering_share)
        return share
