"""Decides whether a lab could fly, and derives the settings that its measurements call for."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.preflight.recording import LabRecording
from budget_dmpc_ros.nodes.preflight.source import SourceAssessment, assess_source
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason, start_refusal_reason
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.formation import Formation

MIN_NOISE = 1e-6  # less is a simulator's rounding. It is written as 0, for which a good lab's noise is assumed
Y_UP_RATIO = 4.0  # times by which a fleet's spread in z must exceed that in y, for y to be taken for its height
TRACKING_BOUND_SLACK = 1.1  # times the scenario's tracking bound that the measured noise may need without a warning
_INTERNAL_FIELDS = ("state", "is_noise_credible")  # of a SourceAssessment, which the JSON leaves out


@dataclass(frozen=True)
class PreflightFindings:
    """The result of `budget-dmpc preflight`: whether a lab could fly, why not, and the settings to use.

    Attributes:
        sources: The assessment of each agent's and object's state topic, by name.
        causes: The reasons why the lab could not fly. Empty if it could.
        warnings: What is doubtful, but does not bar a flight.
        plant: The scenario's `plant` section with the measured noise, for the user to paste.
        tuned: The formation with that section; None if no noise was measured, or if the section does not load.
    """

    sources: dict[str, SourceAssessment]
    causes: list[str]
    warnings: list[str]
    plant: dict[str, Any]
    tuned: Formation | None

    @property
    def bounds(self) -> dict[str, float | None]:
        """The tuned tracking bounds, in m and rad, and the least spacing between the centres of starts or goals."""
        keys = ("tracking_bound", "attitude_tracking_bound", "least_spacing")
        if self.tuned is None:
            return dict.fromkeys(keys)
        tracking = self.tuned.problem.tracking
        separation = self.tuned.problem.coupling.separation
        values = (tracking.position, tracking.attitude, separation.largest_limit + separation.margin)
        return dict(zip(keys, values, strict=True))

    def as_dict(self) -> dict[str, Any]:
        """Return the findings as plain values, for `--json`."""
        keys = [field.name for field in dataclasses.fields(SourceAssessment) if field.name not in _INTERNAL_FIELDS]
        vehicles = {}
        for name, source in self.sources.items():
            vehicles[name] = {key: getattr(source, key) for key in keys}
        return {
            "could_fly": not self.causes,
            "causes": self.causes,
            "warnings": self.warnings,
            "vehicles": vehicles,
            "plant": self.plant,
            **self.bounds,
        }


def assess_lab(
    formation: Formation, recording: LabRecording, reload: Callable[[dict[str, Any]], Formation]
) -> PreflightFindings:
    """Judge a recording of a lab's topics.

    Args:
        formation: The scenario that is to be flown.
        recording: What the preflight node heard.
        reload: Returns the formation with another `plant` section, and with all that follows from it derived anew.
    """
    frames = _frame_resolver(formation, recording)
    sources = {}
    causes = []
    warnings = []
    for name, stream in recording.streams.items():
        sources[name] = assess_source(formation, name, stream, frames, recording.end)
        causes += sources[name].causes
        warnings += sources[name].warnings
    if recording.clock_failure:  # then no state can be judged
        causes = [recording.clock_failure]
        causes += [stream.silence for stream in recording.streams.values() if not stream.arrivals]

    noises = [source.noise for source in sources.values() if source.is_noise_credible and source.noise]
    plant = _plant_section(formation, noises)
    tuned = None
    if noises:
        try:
            tuned = reload(plant)
        except ScenarioError as error:
            causes.append(f"with the measured noise, {error}")

    states = [sources[name].state for name in formation.names]
    if all(state is not None for state in states):
        last_readings = [recording.streams[name].last_reading for name in formation.names]
        causes += _check_up_axis(formation, last_readings, frames)
        causes += _check_starts(tuned or formation, np.array(states))
    if tuned:
        warnings += _tuning_warnings(formation, tuned)
    return PreflightFindings(sources, causes, warnings, plant, tuned)


def _frame_resolver(formation: Formation, recording: LabRecording) -> FrameResolver:
    """Return the frames of the agents that were heard. A silent one must not keep the others from agreeing on one."""
    heard = [name for name in formation.names if recording.streams[name].arrivals]
    frames = FrameResolver(formation.scenario.plant.frame_id, heard)
    frames.tree = recording.tree
    for name in heard:
        frames.record_agent_frame(name, frames.frame_name(recording.streams[name].last_reading.frame))
    return frames


def _plant_section(formation: Formation, noises: list[dict[str, float]]) -> dict[str, Any]:
    """Return the scenario's `plant` section, with the noise of the worst vehicle. Disturbances do not show at rest."""
    declared = formation.scenario.plant
    section = {"model": declared.model, "source": declared.source, **declared.model_dump(exclude_defaults=True)}
    if declared.on_silence != formation.mode.on_silence:  # the mode sets its default, and not the schema
        section["on_silence"] = declared.on_silence

    noise = section.pop("noise", {})
    if noises:
        for key in noises[0]:
            worst = max(measured[key] for measured in noises)
            noise[key] = float(f"{worst:.2g}") if worst >= MIN_NOISE else 0.0
    return section | {"noise": noise}


def _tuning_warnings(formation: Formation, tuned: Formation) -> list[str]:
    """Return the warnings about the tuned scenario, and one if it needs a larger tracking bound than the given one."""
    warnings = [line.removeprefix("warning: ") for line in scenario_warnings(tuned) if line.startswith("warning: ")]
    needed = tuned.problem.tracking.position
    present = formation.problem.tracking.position
    if needed > TRACKING_BOUND_SLACK * present:
        warnings.append(f"the scenario's tracking bound, {present:.3g} m, is short of {needed:.3g} m; paste plant")
    return warnings


def _check_up_axis(formation: Formation, readings: list[Reading], frames: FrameResolver) -> list[str]:
    """Return a cause if the lab's y axis seems to point up.

    One agent cannot tell that while its yaw is zero, but a planar fleet then seems to stand on a wall.
    """
    if not (formation.scenario.vehicle.planar and all(frames.is_world(reading.frame) for reading in readings)):
        return []
    _, y_spread, z_spread = np.ptp([reading.state[POSITION] for reading in readings], axis=0)
    threshold = max(formation.scenario.coupling.min_distance, Y_UP_RATIO * y_spread)
    if not threshold < z_spread < math.inf:
        return []
    return [f"planar vehicles differ by {z_spread:.2g} m in z, and by {y_spread:.2g} m in y: is y up?"]


def _check_starts(formation: Formation, states: Array) -> list[str]:
    """Return why the first steps from the vehicles' present states, (N, 13), could not be certified."""
    problem = formation.problem
    holds_starts = formation.mode.holds_starts
    causes = []
    for name, limits, state in zip(formation.names, problem.limits, states, strict=True):
        if reason := own_refusal_reason(limits, state, holds_starts):
            causes.append(f"{name} cannot start where it is: {reason}")

    for agent in range(formation.size):
        if reason := start_refusal_reason(problem.coupling, agent, states, holds_starts):
            causes.append(f"where they are, {reason}")
            break  # the other agent of the pair would say the same
    return causes
