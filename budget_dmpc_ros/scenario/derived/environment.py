"""The real orbit that a scenario describes, and how far the model reaches in it."""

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

MOST_ECCENTRICITY = 0.05
HIGHEST = 40e6  # m; further out, the Moon and the Sun count for more than all that is modelled
MOST_ANGLE = 0.05  # rad of the orbit from the origin, by which thrust must be turned
MAX_HOLDING_SHARE = 0.25  # of the thrust that the pull may take
MOST_MISPLACEMENT = 1e-4  # m by which a start may move on its way into the curved chart and out again
EPOCHS, PHASES = 16, 8  # at which it is sampled: times in an orbit, and places on an ellipse at each
# Where a vehicle is while it holds a state, in eighths of an orbit of free flight from that state.
AT_ONE_POINT = np.zeros(PHASES)
ROUND_THE_ELLIPSE = np.arange(PHASES, dtype=float)


def check_orbit(scenario: Scenario) -> None:
    """Raise if `world.orbit` is beyond the model, or cannot work with other keys."""
    orbit, place = scenario.world.orbit, ("world", "orbit")
    if not orbit:
        for number, agent in enumerate(scenario.agents):
            if agent.vehicle.drag_area:
                owner: Key = () if scenario.vehicle.drag_area else ("agents", number)
                raise ScenarioError("drag needs world.orbit, in place of mean_motion", (*owner, "vehicle", "drag_area"))
        return
    perigee = orbit.perigee
    refusals: list[tuple[bool, Key, str]] = [
        (orbit.eccentricity > MOST_ECCENTRICITY, (*place, "eccentricity"), f"must be at most {MOST_ECCENTRICITY}"),
        (
            perigee < MIN_ALTITUDE,
            (*place, "altitude"),
            f"the perigee is {perigee:,.0f} m up; the least is {MIN_ALTITUDE:,.0f} m",
        ),
        (orbit.altitude > HIGHEST, (*place, "altitude"), f"must be at most {HIGHEST:,.0f} m"),
        (scenario.vehicle.planar, ("vehicle", "planar"), "must be false under world.orbit, which needs all three axes"),
        (scenario.controller.integrator != "exact", ("controller", "integrator"), "must be exact under world.orbit"),
        (
            scenario.plant.model == "external",
            place,
            "an external plant does not say where on its orbit it is; give world.mean_motion",
        ),
    ]
    for impossible, key, message in refusals:
        if impossible:
            raise ScenarioError(message, key)


def reference_of(world: schema.WorldSection) -> ReferenceOrbit:
    """That of `world.orbit`, or a circle. The mean motion must be above 0."""
    if not (orbit := world.orbit):
        return _shared(ReferenceOrbit.circular(world.mean_motion))
    radius, angles = RADIUS + orbit.altitude, (orbit.raan, orbit.argument_of_perigee, orbit.mean_anomaly)
    earth = Earth.at_altitude(orbit.perigee, orbit.j2)
    return _shared(ReferenceOrbit(earth, radius, orbit.eccentricity, orbit.inclination, *angles))


@functools.lru_cache(maxsize=8)
def _shared(reference: ReferenceOrbit) -> ReferenceOrbit:
    """Equal ones are propagated once."""
    return reference


def perturbation_of(chart: Chart, agent: schema.AgentSection | None = None) -> Perturbation | None:
    """On an `agent`, or on an object."""
    if not isinstance(chart, RectilinearChart):
        return None
    return Perturbation(chart, (agent.vehicle.drag_area or 0.0) / resolved_value(agent.vehicle.mass) if agent else 0.0)


def sample_held_state(mean_motion: float, state: Array, phases: Array) -> tuple[Array, Array]:
    """Return states, (EPOCHS, PHASES, 6), and times that stand for holding a `state` at each of the `phases`.

    One time would not do, since J2 turns each orbit against the last.
    """
    period = math.tau / mean_motion
    states = HcwSolution(mean_motion, period / PHASES).propagate(state[TRANSLATION], phases)
    return np.tile(states, (EPOCHS, 1, 1)), np.repeat(np.arange(EPOCHS)[:, None] * period / EPOCHS, PHASES, axis=1)


def holding_effort(perturbation: Perturbation | None, state: Array, phases: Array) -> tuple[float, float]:
    """Return the most acceleration that holding a `state` takes, and the share that steering adds to other thrust."""
    if not perturbation:
        return 0.0, 0.0
    chart = perturbation.chart
    free, steering = chart.perturbation(
        *sample_held_state(chart.reference.mean_motion, state, phases), perturbation.area_per_mass
    )
    return float(norm(free).max()), float(np.abs(np.linalg.inv(steering)).sum(axis=-1).max() - 1)


@dataclass(frozen=True, eq=False)
class OrbitEnvironment:
    """A scenario's orbit as its plans meet it. The terminal mode chooses the chart and the phases."""

    scenario: Scenario
    chart: Chart  # the coordinates of plans
    phases: Array  # `AT_ONE_POINT` or `ROUND_THE_ELLIPSE`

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
        # The conversion's own error must not set the origin moving, nor make a closed orbit drift.
        mean_motion = self.scenario.world.mean_motion
        position_error = chart.rounding_error(0.0)
        velocity_error = mean_motion * (position_error + NEWTON_TOLERANCE)
        position = state[POSITION]
        velocity = state[VELOCITY]
        position[np.abs(position) < position_error] = 0.0
        velocity[np.abs(velocity) < velocity_error] = 0.0
        closing_speed = -2 * mean_motion * position[0]
        if abs(velocity[1] - closing_speed) < velocity_error:
            velocity[1] = closing_speed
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

    def refuse_distant_starts(self) -> None:
        """Raise if a start is beyond the coordinates of plans, as on the far side of the Earth."""
        if not isinstance(self.chart, CurvilinearChart):
            return
        for kind in ("agents", "objects"):
            for number, body in enumerate(getattr(self.scenario, kind)):
                if body.start is None or body.start.position is None:
                    continue
                restored = self.chart.to_hill(self.charted_state(body.start), 0.0)[POSITION]
                if not math.dist(restored, body.start.position) < MOST_MISPLACEMENT:
                    raise ScenarioError(
                        f"{body.name} starts too far from the Hill frame's origin, from which positions are measured",
                        (kind, number, "start", "position"),
                    )

    def beyond_model(self, perturbation: Perturbation, state: Array, *, thrust: float, reserve: float) -> str:
        """Return why a vehicle cannot hold a `state` on the share `reserve` of its `thrust`; empty if it can."""
        chart = perturbation.chart
        states = sample_held_state(chart.reference.mean_motion, state, self.phases)[0]
        furthest = MOST_ANGLE * chart.reference.semi_major_axis
        if abs(state[1]) > furthest:
            return f"it is {abs(state[1]):,.0f} m along the track, and the model reaches {furthest:,.0f} m either way"
        off_path = float(norm(states[..., 0:3:2]).max())
        if off_path > chart.valid_radius:
            return f"it goes {off_path:,.0f} m from the reference's path, and the model reaches {chart.valid_radius:,.0f} m"
        pull, steering = holding_effort(perturbation, state, self.phases)
        most = min(MAX_HOLDING_SHARE, reserve - steering) * thrust
        if not pull > most:
            return ""
        cure = "raise controller.input_reserve" if pull <= MAX_HOLDING_SHARE * thrust else "it needs more thrust"
        if not isinstance(chart, CurvilinearChart):
            cure += ", or an orbit as its goal under world.orbit"
        return f"holding it on the true orbit takes up to {pull:.2g} m/s², and the limit is {max(most, 0):.2g}; {cure}"

    def goal_test(self, agent: schema.AgentSection) -> Callable[[Array], str] | None:
        """Return `beyond_model` for the goals of an `agent`, or None if its world is the model."""
        perturbation = perturbation_of(self.chart, agent)
        if not perturbation:
            return None
        thrust = actuator_of(self.scenario, agent).guaranteed_acceleration
        reserve = resolved_value(self.scenario.controller.input_reserve)
        return functools.partial(self.beyond_model, perturbation, thrust=thrust, reserve=reserve)

    def thrust_share(self) -> float:
        """Return the share of the thrust that the true orbit takes, with room for other goals. Raises if too large."""
        if not self.chart.is_perturbed:
            return 0.0
        most = 0.0
        for agent in self.scenario.agents:
            perturbation = resolved_value(perturbation_of(self.chart, agent))
            thrust = actuator_of(self.scenario, agent).guaranteed_acceleration
            for key, state in self.starts_and_goals(agent):
                if reason := self.beyond_model(perturbation, state, thrust=thrust, reserve=1.0):
                    raise ScenarioError(f"{agent.name}'s {key[-1]} cannot be used: {reason}", key)
                pull, steering = holding_effort(perturbation, state, self.phases)
                most = max(most, 2 * pull / thrust + steering)
        return most
