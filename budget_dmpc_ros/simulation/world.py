"""All that a simulated plant holds: the vehicles with their sensors and their own controllers, and the objects."""

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import INPUT_SIZE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import translation_matrices
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.building.pilot import make_tracker
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.followers import TrajectoryFollowers
from budget_dmpc_ros.simulation.plants.factory import make_object_plant, make_plant
from budget_dmpc_ros.simulation.sensors import SimulatedSensors


class SimulatedWorld:
    """The vehicles' `plant`. It `follows` trajectories under `on_silence: follow`, and needs none otherwise."""

    def __init__(self, formation: Formation) -> None:
        self._formation, self.plant, self._objects = formation, make_plant(formation), make_object_plant(formation)
        self._sensors = SimulatedSensors(self.plant, formation.scenario, formation.timetable, formation.index)
        self.follows_trajectories = formation.scenario.plant.on_silence == "follow"
        trackers = [make_tracker(formation, n) for n in range(formation.size if self.follows_trajectories else 0)]
        self._followers = TrajectoryFollowers(trackers, formation.problem.chart)

    def frame(self) -> StepRecord:
        """The true states at the start of the present step."""
        frame = StepRecord(self.plant.step, self.plant.states.copy())
        if self._objects:
            frame.objects = self._objects.states.copy()
        return frame

    def read(self) -> dict[str, list[Reading]]:
        """What has come on each state topic since the last step, those of the objects first. Call it once a step."""
        formation, settings, readings = self._formation, self.plant.settings, {}
        if self._objects:  # as late as the vehicles' states are
            states, now = self._objects.measurements(), self.plant.step * formation.sample_time
            if delay := settings.command_delay:
                states = formation.problem.chart.from_hill(states, now).copy()
                states[:, TRANSLATION] = (
                    states[:, TRANSLATION] @ translation_matrices(self.plant.mean_motion, -delay, True)[0].T
                )
                states = formation.problem.chart.to_hill(states, now - delay)
            for thing, state in zip(formation.objects, states, strict=True):
                readings[thing.name] = [Reading(now, state, settings.frame_id)]
        return readings | dict(zip(formation.names, self._sensors.read(), strict=True))

    def load_trajectory(self, agent: int, step: int, plan: Plan | None) -> None:
        """Give a vehicle the trajectory that begins in `step`, or take it away."""
        if self.follows_trajectories:
            self._followers.load(agent, step, plan)

    def advance(self, wrenches: Array) -> None:
        """As `Plant.advance`."""
        if self.follows_trajectories:
            wrenches, measured = wrenches.copy(), self.plant.measurements()
            for agent in np.flatnonzero(~np.isfinite(wrenches).all(axis=1)).tolist():
                if (wrench := self._followers.wrench(agent, self.plant.step, measured[agent])) is not None:
                    wrenches[agent] = wrench
        self.plant.advance(wrenches)
        if self._objects:
            self._objects.advance(np.zeros((len(self._objects.states), INPUT_SIZE)))
