"""Builds the timetable of a run from the times, in seconds, that a scenario gives."""

from collections.abc import Mapping

import numpy as np

from budget_dmpc_ros.model.timetable import ScriptedPush, ScriptedVehicleFault, TimeSpan, Timetable, first_step_from
from budget_dmpc_ros.scenario.derived.references import last_reference_time
from budget_dmpc_ros.scenario.schema import Scenario

MIN_OUTAGE_WAIT = 60.0  # s that an agent waits for a network or a node to come back, before it calls itself stuck


def make_timetable(scenario: Scenario, index: Mapping[str, int]) -> Timetable:
    """Build the scenario's timetable. `index` gives each agent's number by its name."""
    sample_time = scenario.controller.sample_time
    write_offs = [
        (first_step_from(write_off.time, sample_time), index[write_off.agent])
        for write_off in scenario.faults.write_offs
    ]
    return Timetable(
        sample_time=sample_time,
        steps=scenario.steps,
        open_ended=scenario.plant.model == "external",
        outage_samples=max(scenario.controller.arrival.stuck_after, MIN_OUTAGE_WAIT / sample_time),
        write_offs=write_offs,
        pushes=_pushes(scenario, index),
        faults=_vehicle_faults(scenario, index),
        last_event=_last_event(scenario),
        phase_waits=[first_step_from(phase.wait, sample_time) for phase in scenario.phases],
    )


def _pushes(scenario: Scenario, index: Mapping[str, int]) -> list[ScriptedPush]:
    """Return the scripted pushes. None comes before step 1, so that every run begins at its given starts."""
    return [
        ScriptedPush(
            step=max(first_step_from(push.time, scenario.controller.sample_time), 1),
            agent=index[push.agent],
            displacement=np.array(push.displacement),
            velocity=np.array(push.velocity),
        )
        for push in scenario.faults.pushes
    ]


def _vehicle_faults(scenario: Scenario, index: Mapping[str, int]) -> list[tuple[int, ScriptedVehicleFault]]:
    """Return each vehicle fault with its agent. A fault that names no agent is listed once for every agent."""
    faults = []
    for settings in scenario.faults.vehicle:
        fault = ScriptedVehicleFault(**settings.model_dump(exclude={"agent"}))
        faults += [(agent, fault) for name, agent in index.items() if settings.agent in (None, name)]
    return faults


def _last_event(scenario: Scenario) -> int:
    """Return the last step at which anything scripted begins or ends, or -1 if nothing is scripted."""
    faults = scenario.faults
    spans: list[TimeSpan] = [*faults.crashes, *faults.partitions, *faults.sensor, *faults.vehicle]
    times = [change.time for change in scenario.goal_changes]
    times += [push.time for push in faults.pushes]
    times += [write_off.time for write_off in faults.write_offs]
    times += [span.time + (span.duration or 0.0) for span in spans]
    if (reference_time := last_reference_time(scenario)) is not None:
        times.append(reference_time)
    return max((first_step_from(time, scenario.controller.sample_time) for time in times), default=-1)
