"""The real orbit that a scenario describes, and how far the model reaches in it."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.chart import NEWTON_TOLERANCE, Chart, Curved, Straight
from budget_dmpc_ros.model.earth import LOWEST, RADIUS, Earth
from budget_dmpc_ros.model.orbits import Orbits
from budget_dmpc_ros.model.perturbation import Perturbation
from budget_dmpc_ros.model.reference import Reference
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.settings import given
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import Scenario

MOST_ECCENTRICITY = 0.05
HIGHEST = 40e6  # m; further out, the Moon and the Sun count for more than all that is modelled
MOST_ANGLE = 0.05  # rad of the orbit from the origin, by which thrust must be turned
MOST_DEMAND = 0.25  # of the thrust that the pull may take
MOST_MISPLACEMENT = 1e-4  # m by which a start may move on its way into the curved chart and out again
EPOCHS, PHASES = 16, 8  # at which it is sampled: times in an orbit, and places on an ellipse at each


def refuse_orbit(scenario: Scenario) -> None:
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
        (perigee < LOWEST, (*place, "altitude"), f"the perigee is {perigee:,.0f} m up; the least is {LOWEST:,.0f} m"),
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


def reference_of(world: schema.World) -> Reference:
    """That of `world.orbit`, or a circle. The mean motion must be above 0."""
    if not (orbit := world.orbit):
        return _shared(Reference.circular(world.mean_motion))
    radius, angles = RADIUS + orbit.altitude, (orbit.raan, orbit.argument_of_perigee, orbit.mean_anomaly)
    earth = Earth.seen_from(orbit.perigee, orbit.j2)
    return _shared(Reference(earth, radius, orbit.eccentricity, orbit.inclination, *angles))


@functools.lru_cache(maxsize=8)
def _shared(reference: Reference) -> Reference:
    """Equal ones are propagated once."""
    return reference


def chart_of(scenario: Scenario, coasts: bool) -> Chart:
    """Plans that `coast` follow the curve of a real orbit, and their pilots allow for the gravity of any true one."""
    if scenario.world.orbit:
        return (Curved if coasts else Straight)(reference_of(scenario.world))
    return Straight(reference_of(scenario.world)) if coasts and scenario.plant.model != "nominal" else Chart()


def plan_chart(scenario: Scenario) -> Chart:
    """The coordinates of a scenario's plans. Its terminal mode must have been chosen."""
    return chart_of(scenario, coasts=scenario.controller.plans_coast)


def charted_state(scenario: Scenario, pose: schema.Pose) -> Array:
    """Return the state, (13,), of a start or a goal at time 0, in the coordinates of plans.

    Orbits and goals are given in those. A start's position and velocity are rectilinear, and are converted.
    """
    state = state_of(pose, scenario.world)
    if not isinstance(pose, schema.Start) or pose.position is None:
        return state
    chart = plan_chart(scenario)
    if not isinstance(chart, Curved):
        return state
    state = chart.from_hill(state, 0.0)
    # The conversion's own error must not set the origin moving, nor make a closed orbit drift.
    mean_motion = scenario.world.mean_motion
    position_error = chart.rounding(0.0)
    velocity_error = mean_motion * (position_error + NEWTON_TOLERANCE)
    position = state[POSITION]
    velocity = state[VELOCITY]
    position[np.abs(position) < position_error] = 0.0
    velocity[np.abs(velocity) < velocity_error] = 0.0
    closing_speed = -2 * mean_motion * position[0]
    if abs(velocity[1] - closing_speed) < velocity_error:
        velocity[1] = closing_speed
    return state


def refuse_distant_starts(scenario: Scenario) -> None:
    """Raise if a start is beyond the coordinates of plans, as on the far side of the Earth."""
    chart = plan_chart(scenario)
    for kind in ("agents", "objects") if isinstance(chart, Curved) else ():
        for number, body in enumerate(getattr(scenario, kind)):
            if body.start is None or body.start.position is None:
                continue
            restored = chart.to_hill(charted_state(scenario, body.start), 0.0)[POSITION]
            if not math.dist(restored, body.start.position) < MOST_MISPLACEMENT:
                message = f"{body.name} starts too far from the Hill frame's origin, from which positions are measured"
                raise ScenarioError(message, (kind, number, "start", "position"))


def perturbation_of(chart: Chart, agent: schema.Agent | None = None) -> Perturbation | None:
    """On an `agent`, or on an object."""
    if not isinstance(chart, Straight):
        return None
    return Perturbation(chart, (agent.vehicle.drag_area or 0.0) / given(agent.vehicle.mass) if agent else 0.0)


def stations(scenario: Scenario, agent: schema.Agent) -> Iterator[tuple[Key, Array]]:
    """The states that the file gives an `agent`, with their keys."""
    number = scenario.agents.index(agent)
    poses: list[tuple[Key, schema.Pose | None]] = [
        (("agents", number, n), getattr(agent, n)) for n in ("start", "goal")
    ]
    poses += [
        (("goal_changes", n, "goal"), c.goal) for n, c in enumerate(scenario.goal_changes) if c.agent == agent.name
    ]
    return ((key, charted_state(scenario, pose)) for key, pose in poses if pose)


def visits(mean_motion: float, state: Array, coasts: bool) -> tuple[Array, Array]:
    """States, (EPOCHS, PHASES, 6), and times that stand for holding a `state`: J2 turns each orbit against the last."""
    period = math.tau / mean_motion
    states = Orbits(mean_motion, period / PHASES).coasted(state[TRANSLATION], np.arange(PHASES, dtype=float) * coasts)
    return np.tile(states, (EPOCHS, 1, 1)), np.repeat(np.arange(EPOCHS)[:, None] * period / EPOCHS, PHASES, axis=1)


def pull_on(perturbation: Perturbation | None, state: Array, coasts: bool) -> tuple[float, float]:
    """The most acceleration that it takes to hold a `state`, and the share that steering adds to other thrust."""
    if not perturbation:
        return 0.0, 0.0
    chart = perturbation.chart
    free, steering = chart.pull(*visits(chart.reference.mean_motion, state, coasts), perturbation.area_per_mass)
    return float(norm(free).max()), float(np.abs(np.linalg.inv(steering)).sum(axis=-1).max() - 1)


def beyond_model(perturbation: Perturbation, state: Array, *, coasts: bool, thrust: float, reserve: float) -> str:
    """Why a vehicle with that `thrust` cannot hold a `state` on the share that is its `reserve`; empty if it can."""
    chart = perturbation.chart
    states = visits(chart.reference.mean_motion, state, coasts)[0]
    if abs(state[1]) > (furthest := MOST_ANGLE * chart.reference.semi_major_axis):
        return f"it is {abs(state[1]):,.0f} m along the track, and the model reaches {furthest:,.0f} m either way"
    if (off := float(norm(states[..., 0:3:2]).max())) > chart.reach:
        return f"it goes {off:,.0f} m from the reference's path, and the model reaches {chart.reach:,.0f} m"
    pull, steering = pull_on(perturbation, state, coasts)
    if pull > (most := min(MOST_DEMAND, reserve - steering) * thrust):
        cure = "raise controller.input_reserve" if pull <= MOST_DEMAND * thrust else "it needs more thrust"
        cure += "" if isinstance(chart, Curved) else ", or an orbit as its goal under world.orbit"
        return f"holding it on the true orbit takes up to {pull:.2g} m/s², and the limit is {max(most, 0):.2g}; {cure}"
    return ""


def reach_of(scenario: Scenario, vehicle: Vehicle, coasts: bool) -> Callable[[Array], str] | None:
    """That, for the goals of a `vehicle`; None if its world is the model."""
    if not vehicle.perturbation:
        return None
    thrust, reserve = vehicle.actuator.acceleration, given(scenario.controller.input_reserve)
    return functools.partial(beyond_model, vehicle.perturbation, coasts=coasts, thrust=thrust, reserve=reserve)


def demand(scenario: Scenario, coasts: bool) -> float:
    """The share of the thrust that the true orbit takes, with room for other goals. Raises if that is too much."""
    chart, most = chart_of(scenario, coasts), 0.0
    for agent in scenario.agents if chart.pulls else ():
        perturbation, thrust = given(perturbation_of(chart, agent)), actuator_of(scenario, agent).acceleration
        for key, state in stations(scenario, agent):
            if reason := beyond_model(perturbation, state, coasts=coasts, thrust=thrust, reserve=1.0):
                raise ScenarioError(f"{agent.name}'s {key[-1]} cannot be used: {reason}", key)
            pull, steering = pull_on(perturbation, state, coasts)
            most = max(most, 2 * pull / thrust + steering)
    return most
