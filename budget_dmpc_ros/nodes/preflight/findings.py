"""Whether a lab could fly, and the settings that its measurements call for."""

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

FINEST = 1e-6  # less noise is a simulator's arithmetic. It is written as 0, for which a good lab's is assumed
LEVEL = 4.0  # times by which a fleet's spread in z must exceed that in y, for y to be taken for its height


@dataclass(frozen=True)
class PreflightFindings:
    """`plant` is the section to paste, and `tuned` the formation with it, if any noise was measured and it loads."""

    sources: dict[str, SourceAssessment]
    causes: list[str]
    warnings: list[str]
    plant: dict[str, Any]
    tuned: Formation | None

    @property
    def bounds(self) -> dict[str, float | None]:
        """The least spacing is that between the centres of any two starts or goals."""
        keys = "tracking_bound", "attitude_tracking_bound", "least_spacing"
        if self.tuned is None:
            return dict.fromkeys(keys)
        tracking, apart = self.tuned.problem.tracking, self.tuned.problem.coupling.separation
        return dict(zip(keys, (tracking.position, tracking.attitude, apart.largest_limit + apart.margin), strict=True))

    def as_dict(self) -> dict[str, Any]:
        """For JSON."""
        fields = [
            field.name for field in dataclasses.fields(SourceAssessment) if field.name not in ("state", "telling")
        ]
        vehicles = {name: {key: getattr(source, key) for key in fields} for name, source in self.sources.items()}
        verdict = {"could_fly": not self.causes, "causes": self.causes, "warnings": self.warnings}
        return {**verdict, "vehicles": vehicles, "plant": self.plant, **self.bounds}


def assess_lab(
    formation: Formation, recording: LabRecording, reload: Callable[[dict[str, Any]], Formation]
) -> PreflightFindings:
    """`reload` gives the formation with another `plant` section, and with all that follows from it derived anew."""
    frames = _frames(formation, recording)
    sources = {name: assess_source(formation, name, s, frames, recording.end) for name, s in recording.streams.items()}
    causes = [cause for source in sources.values() for cause in source.causes]
    warnings = [warning for source in sources.values() for warning in source.warnings]
    if recording.clock_failure:  # then no state can be judged
        causes = [
            recording.clock_failure,
            *(stream.silence for stream in recording.streams.values() if not stream.arrivals),
        ]
    noises = [source.noise for source in sources.values() if source.telling and source.noise]
    plant, tuned = _plant(formation, noises), None
    if noises:
        try:
            tuned = reload(plant)
        except ScenarioError as error:
            causes.append(f"with the measured noise, {error}")
    states = [sources[name].state for name in formation.names]
    if all(state is not None for state in states):
        causes += _sideways(formation, [recording.streams[name].arrivals[-1][1] for name in formation.names], frames)
        causes += _misplaced(tuned or formation, np.array(states))
    if tuned:
        warnings += [
            line.removeprefix("warning: ") for line in scenario_warnings(tuned) if line.startswith("warning: ")
        ]
        if (needed := tuned.problem.tracking.position) > 1.1 * (present := formation.problem.tracking.position):
            warnings.append(f"the scenario's tracking bound, {present:.3g} m, is short of {needed:.3g} m; paste plant")
    return PreflightFindings(sources, causes, warnings, plant, tuned)


def _frames(formation: Formation, recording: LabRecording) -> FrameResolver:
    """A vehicle that is silent must not keep the others from agreeing on a frame."""
    heard = [name for name in formation.names if recording.streams[name].arrivals]
    frames = FrameResolver(formation.scenario.plant.frame_id, heard)
    frames.tree = recording.tree
    for name in heard:
        frames.record_agent_frame(name, frames.frame_name(recording.streams[name].arrivals[-1][1].frame))
    return frames


def _plant(formation: Formation, noises: list[dict[str, float]]) -> dict[str, Any]:
    """The scenario's own section, with the noise of the worst vehicle. Disturbances do not show at rest."""
    declared = formation.scenario.plant
    section = {"model": declared.model, "source": declared.source, **declared.model_dump(exclude_defaults=True)}
    if declared.on_silence != formation.mode.on_silence:  # the mode sets its default, and not the schema
        section["on_silence"] = declared.on_silence
    noise = section.pop("noise", {})
    for key in noises[0] if noises else ():
        worst = max(measured[key] for measured in noises)
        noise[key] = float(f"{worst:.2g}") if worst >= FINEST else 0.0
    return section | {"noise": noise}


def _sideways(formation: Formation, readings: list[Reading], frames: FrameResolver) -> list[str]:
    """An agent alone cannot tell that y is up while its yaw is zero, but a fleet that stands on a wall shows it."""
    if not (formation.scenario.vehicle.planar and all(frames.is_world(reading.frame) for reading in readings)):
        return []
    _, across, up = np.ptp([reading.state[POSITION] for reading in readings], axis=0)
    if not max(formation.scenario.coupling.min_distance, LEVEL * across) < up < math.inf:
        return []
    return [f"planar vehicles differ by {up:.2g} m in z, and by {across:.2g} m in y: is y up?"]


def _misplaced(formation: Formation, states: Array) -> list[str]:
    """Why the first steps from where the vehicles stand could not be certified."""
    terms, held = formation.problem, formation.mode.holds_starts
    causes = [
        f"{name} cannot start where it is: {objection}"
        for name, limits, state in zip(formation.names, terms.limits, states, strict=True)
        if (objection := own_refusal_reason(limits, state, held))
    ]
    pairs = (start_refusal_reason(terms.coupling, agent, states, held) for agent in range(formation.size))
    return causes + [f"where they are, {objection}" for objection in filter(None, pairs)][:1]
