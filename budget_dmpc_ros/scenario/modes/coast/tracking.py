"""The filter, the tracking law and the bounds that suit orbits, where fighting noise would cost most of the fuel.

None is proved. Each bound is tested in every sample.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.orbit.margins import disturbance_drift, free_flight_time
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import translation_matrices
from budget_dmpc_ros.model.orbit.hcw import relative_orbit_state
from budget_dmpc_ros.model.orbit.kalman import KalmanModel
from budget_dmpc_ros.model.orbit.perturbation import (
    QUADRATURE_ERROR,
    UNMODELLED_ACCELERATION,
    FreeFlightSensitivity,
    Perturbation,
    free_flight_sensitivity,
)
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS, TUBE_DEVIATIONS, tracking_gains, translation_gain
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.environment import (
    MAX_HOLDING_SHARE,
    ROUND_THE_ELLIPSE,
    holding_effort,
    perturbation_of,
    sample_held_state,
)
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors, observation_age_limit
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.derived.tracking import MAX_INPUT_RESERVE, TrackingLoops, fastest_bandwidth, timing_error
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_chart, coasting_environment
from budget_dmpc_ros.scenario.modes.coast.transfers import cheapest_transfers, fill_transfers, orbits_of, turn_budget
from budget_dmpc_ros.scenario.schema import Scenario

SLOWEST = 1.5  # mean motions; a slower law saves no more
SLOWEST_PASSIVE = 3.0  # likewise; a slower one widens the drift bound
LEAST_BURN = 5.0  # separations, times the mean motion, that a goal which comes by topic may take
DETOUR = 1.15  # times the widest ellipse of the file that a route may fly
LEAST_BOUND = 1e-3  # m, on a true orbit


def passive_flight(scenario: Scenario) -> FreeFlightSensitivity:
    """For the time of passive safety, from the oldest sighting."""
    passive_time = resolved_value(scenario.coupling.passive_safety)
    seconds = free_flight_time(passive_time, observation_age_limit(scenario), scenario.controller.sample_time)
    return free_flight_sensitivity(scenario.world.mean_motion, seconds)


def _fastest_turn(scenario: Scenario) -> float:
    """Of a plan, in rad/s."""
    if not rules_of(scenario).turns_for_look_at:
        return fastest_turn(scenario)
    return min(scenario.vehicle.max_angular_rate, turn_budget(scenario) / scenario.controller.sample_time)


def _thrust_error(scenario: Scenario, turning: float = 1.0) -> float:
    """The share of a burn that goes astray: by the mass, the attitude, and `turning` at that share of the most."""
    mass, step = model_errors(scenario.plant)[0], scenario.controller.sample_time
    swing = 0.0 if scenario.plant.model == "nominal" else (turning * _fastest_turn(scenario) * step) ** 2 / 24
    curve = coasting_chart(scenario).stretch * scenario.world.mean_motion * step
    return mass / (1 - mass) + 2 * expected_noise(scenario).attitude + swing + curve


def _unknown(scenario: Scenario, agent: schema.AgentSection) -> float:
    perturbation = perturbation_of(coasting_chart(scenario), agent)
    return perturbation.unmodelled_acceleration if perturbation else UNMODELLED_ACCELERATION


def navigation_of(scenario: Scenario, body: schema.AgentSection | schema.ObjectSection) -> KalmanModel | None:
    """For its state; None if that is exact and undisturbed."""
    noise, orbits, plant = expected_noise(scenario), orbits_of(scenario), scenario.plant
    if not (noise.position or noise.velocity or noise.acceleration):
        return None
    if isinstance(body, schema.ObjectSection):
        velocity = 2 * noise.position / orbits.sample_time if plant.is_pose_only else noise.velocity
        return KalmanModel(orbits, noise.position, velocity, 0.0).tuned_for_bias(
            UNMODELLED_ACCELERATION + body.max_acceleration
        )
    density, share = noise.acceleration**2 * orbits.sample_time, _thrust_error(scenario, turning=0.6)
    own = KalmanModel(orbits, noise.position, None if plant.is_pose_only else noise.velocity, density, share)
    return own.tuned_for_bias(_unknown(scenario, body))


def _filters(scenario: Scenario) -> list[KalmanModel]:
    return list({navigation for agent in scenario.agents if (navigation := navigation_of(scenario, agent))})


def _feedback(scenario: Scenario) -> Array:
    controller = scenario.controller
    return translation_gain(
        resolved_value(controller.tracking_bandwidth), controller.sample_time, scenario.world.mean_motion
    )


def _deviation(covariance: Array) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(covariance[:3, :3]).max(), 0.0))


def fill_tracking_law(scenario: Scenario) -> tuple[float, float]:
    """Set the bandwidth. Returns the attitude bound and the reserve.

    A fast law chases noise, so this is the slowest that holds the upsets to about the room which noise takes anyway.
    """
    fastest, noise, step = (
        fastest_bandwidth(scenario),
        expected_noise(scenario),
        scenario.controller.sample_time,
    )
    wanted = fastest
    if noise.position:
        steady = max(_unknown(scenario, agent) for agent in scenario.agents) / (NOISE_DEVIATIONS * noise.position)
        white = (noise.acceleration / noise.position) ** 2 * step
        slowest = SLOWEST_PASSIVE if scenario.coupling.passive_safety else SLOWEST
        wanted = max(math.sqrt(steady), white ** (1 / 3), slowest * scenario.world.mean_motion)
    fill_omitted(scenario.controller, tracking_bandwidth=min(float(f"{wanted:.2g}"), fastest))
    attitude, reserve = TrackingLoops(scenario, fastest_turn(scenario)).turning_bounds(fastest)
    feedback, weakest = (
        _feedback(scenario),
        min(actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents),
    )
    jitter = max(
        (_deviation(feedback @ own.tracking_covariance(feedback) @ feedback.T) for own in _filters(scenario)),
        default=0.0,
    )
    reserve = min(reserve + 3 * jitter / weakest + coasting_environment(scenario).thrust_share(), MAX_INPUT_RESERVE)
    return attitude, _rounded(_with_routes(scenario, reserve, weakest))


def _with_routes(scenario: Scenario, reserve: float, thrust: float) -> float:
    """A `reserve` half of which also covers the pull on the way, so that a full burn does not saturate."""
    if scenario.controller.input_reserve is not None or not coasting_chart(scenario).is_perturbed:
        return reserve
    trial = scenario.model_copy(deep=True)
    trial.controller.input_reserve = _rounded(reserve)
    fill_transfers(trial)
    pull = max(holding_effort(*probe, phases=ROUND_THE_ELLIPSE)[0] for probe in _probes(trial))
    if pull > 2 * MAX_HOLDING_SHARE * thrust:
        raise ScenarioError(
            f"on the way, the true orbit would take up to {pull:.2g} m/s², and the limit is "
            f"{2 * MAX_HOLDING_SHARE * thrust:.2g}; lengthen it, so that routes stay nearer to the track",
            ("controller", "transfer_time"),
        )
    return max(reserve, reserve / 2 + pull / thrust)


class _Burns(NamedTuple):
    """The largest burn's `thrust` and `samples`, and the errors of `velocity` and `position` that it leaves."""

    thrust: float
    samples: int
    velocity: float
    position: float


def _burns(scenario: Scenario) -> _Burns:
    step, bandwidth = scenario.controller.sample_time, resolved_value(scenario.controller.tracking_bandwidth)
    thrust = max(actuator_of(scenario, agent).peak_acceleration for agent in scenario.agents)
    least = LEAST_BURN * scenario.coupling.min_distance * scenario.world.mean_motion
    # Most trips take two burns or more, but one across the track may take only one.
    largest = [max(trip.delta_v / 2, trip.largest_burn) for _, trip in cheapest_transfers(scenario)]
    size = min(max(least, *largest), 3 * thrust / bandwidth)
    swing = 0.0 if scenario.plant.model == "nominal" else _fastest_turn(scenario) * step**2 / 12
    samples = max(math.ceil(size / step / thrust), 1)
    return _Burns(size / step / samples, samples, _thrust_error(scenario) * size, swing * size)


def _probes(scenario: Scenario) -> Iterator[tuple[Perturbation, Array]]:
    """States like those that agents will have: the file's, a little wider, and with the drift of their routes."""
    chart, n, drifts = coasting_chart(scenario), scenario.world.mean_motion, np.zeros(len(scenario.agents))
    for number, trip in cheapest_transfers(scenario):
        drifts[number] = max(drifts[number], trip.secular_drift)
    aside = 2 * scenario.coupling.min_distance if len(scenario.agents) + len(scenario.objects) > 1 else 0.0
    for agent, drift in zip(scenario.agents, drifts.tolist(), strict=True) if chart.is_perturbed else ():
        if 4 * drift / n > chart.valid_radius:
            raise ScenarioError(
                f"{agent.name}'s route would go {4 * drift / n:,.0f} m from the reference's path, and the model "
                f"reaches {chart.valid_radius:,.0f} m; lengthen it",
                ("controller", "transfer_time"),
            )
        for _, state in coasting_environment(scenario).starts_and_goals(agent):
            centre = np.eye(6)[1] * (state[1] - 2 * state[3] / n)
            wide = centre + DETOUR * (state[TRANSLATION] - centre)
            passing = centre + relative_orbit_state(n, 0.0, aside, 1j * aside)
            for probe in (wide, passing) if drift else (wide,):
                for sign in (1, -1) if drift else (0,):
                    yield resolved_value(perturbation_of(chart, agent)), probe + sign * drift * np.eye(6)[4]


def position_bound(scenario: Scenario) -> float:
    """The tracking bound: the estimate's jitter, what burns and the model leave, and room for the estimate's error."""
    step, bandwidth = scenario.controller.sample_time, resolved_value(scenario.controller.tracking_bandwidth)
    feedback, burns, turn = _feedback(scenario), _burns(scenario), scenario.world.mean_motion * step
    jitter = max((_deviation(own.tracking_covariance(feedback)) for own in _filters(scenario)), default=0.0)
    biases = [
        own.unmodelled_acceleration + turn * holding_effort(own, state, phases=ROUND_THE_ELLIPSE)[0]
        for own, state in _probes(scenario)
    ]
    bound = TUBE_DEVIATIONS * jitter + burns.velocity / bandwidth + burns.position
    bound += max(biases) / tracking_gains(bandwidth, step)[0] + LEAST_BOUND if biases else 0.0
    unforeseen = rules_of(scenario).prediction_errors(TrackingLoops(scenario, fastest_turn(scenario)))[0]
    bound += NOISE_DEVIATIONS * expected_noise(scenario).position + unforeseen
    return _rounded(bound + timing_error(scenario))


def perturbation_drift(perturbation: Perturbation | None, state: Array, seconds: float) -> float:
    """The most that free flight for so many `seconds` leaves the model's, from anywhere on the orbit of a `state`."""
    if not perturbation:
        return 0.0
    states, times = (
        part[::2, :4]
        for part in sample_held_state(perturbation.chart.reference.mean_motion, state, phases=ROUND_THE_ELLIPSE)
    )
    return float(perturbation.max_departure(states, times, seconds).max())


class _Errors(NamedTuple):
    """What moves a free flight, in metres.

    `jitter` and `doubt` are one deviation of the estimate from the plan, and of the truth from the estimate. `left` is
    the most that the largest burn and the steady errors leave.
    """

    jitter: float
    doubt: float
    left: float


def _errors(scenario: Scenario) -> _Errors:
    flight, feedback, burns, step = (
        passive_flight(scenario),
        _feedback(scenario),
        _burns(scenario),
        scenario.controller.sample_time,
    )
    jitter = doubt = 0.0
    for own in _filters(scenario):
        covariance = own.steady_state.covariance
        for _ in range(burns.samples):
            covariance = own.correct(own.predict_covariance(covariance, step, burns.thrust)).covariance
        jitter, doubt = (
            max(jitter, flight.max_deviation(own.tracking_covariance(feedback))),
            max(doubt, flight.max_deviation(covariance)),
        )
    stiffness = tracking_gains(resolved_value(scenario.controller.tracking_bandwidth), step)[0]
    steady = max(_unknown(scenario, agent) for agent in scenario.agents) / stiffness if jitter else 0.0
    left = (
        flight.velocity_gain * burns.velocity,
        _drift_while_correcting(scenario, flight) * burns.position
        + flight.position_gain * (steady + timing_error(scenario)),
    )
    return _Errors(jitter, doubt, math.hypot(*left))


def _drift_while_correcting(scenario: Scenario, flight: FreeFlightSensitivity) -> float:
    """The most that a free `flight` moves for each metre of a position error, if thrust is lost as the law removes it.

    The law does so with a velocity, which can drift further than the error itself.
    """
    flow, forcing = translation_matrices(scenario.world.mean_motion, scenario.controller.sample_time, True)
    loop = flow - forcing @ _feedback(scenario)
    samples = math.ceil(2 / (resolved_value(scenario.controller.tracking_bandwidth) * scenario.controller.sample_time))
    errors = np.array([np.linalg.matrix_power(loop, sample)[:, :3] for sample in range(samples + 1)])
    return float(np.linalg.norm(flight.transitions[:, None, :3] @ errors, 2, axis=(2, 3)).max())


def noise_drift(scenario: Scenario) -> float:
    """The part of the drift bound that noise and burns take."""
    jitter, doubt, left = _errors(scenario)
    return (1 + QUADRATURE_ERROR) * math.hypot(TUBE_DEVIATIONS * jitter, left) + NOISE_DEVIATIONS * doubt


def drift_reserve(scenario: Scenario) -> float:
    """The part of the drift bound that routes leave unused, in metres.

    It covers the noise, which is always there. The worst burn is brief, so a route may take up to half of its part.
    """
    jitter, doubt, _ = _errors(scenario)
    return declared_disturbance_drift(scenario) + max(NOISE_DEVIATIONS * (jitter + doubt), noise_drift(scenario) / 2)


def declared_disturbance_drift(scenario: Scenario) -> float:
    """The part that the declared disturbance takes, which is drawn anew in each sample of the free flight."""
    disturbance = expected_noise(scenario).acceleration
    return disturbance_drift(passive_flight(scenario), disturbance, scenario.controller.sample_time)


def drift_bound(scenario: Scenario) -> float:
    """Those, and what the true orbit does to free flight."""
    seconds, noise = (
        float(passive_flight(scenario).times[-1]),
        noise_drift(scenario) + declared_disturbance_drift(scenario),
    )
    return _rounded(noise + max((perturbation_drift(*probe, seconds) for probe in _probes(scenario)), default=0.0))


def _rounded(value: float) -> float:
    """Up, to three digits, so that hosts agree on it."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2) if value else 1.0
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")
