"""All that a simulated plant holds: the vehicles with their sensors and on-board controllers, and the objects."""

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, RATE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import translation_matrices
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.building.pilot import make_tracking_controller
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.followers import TrajectoryFollowers
from budget_dmpc_ros.simulation.plants.factory import make_object_plant, make_plant
from budget_dmpc_ros.simulation.sensors import SimulatedSensors


class SimulatedWorld:
    """The physical side of a simulation: the vehicles, their sensors and on-board controllers, and the moving objects.

    It takes wrenches and gives readings, for `simulate` and for the plant's ROS node alike.

    Attributes:
        plant: The vehicles' true dynamics.
        follows_trajectories: Whether a vehicle without a command follows its last plan (`on_silence: follow`).
    """

    def __init__(self, formation: Formation) -> None:
        self._formation = formation
        self.plant = make_plant(formation)
        self._object_plant = make_object_plant(formation)
        self._sensors = SimulatedSensors(self.plant, formation.scenario, formation.timetable, formation.index)

        self.follows_trajectories = formation.scenario.plant.on_silence == "follow"
        controllers = []
        if self.follows_trajectories:
            controllers = [make_tracking_controller(formation, index) for index in range(formation.size)]
        self._followers = TrajectoryFollowers(controllers, formation.problem.chart)

    def frame(self) -> StepRecord:
        """Return a new record of the present step, with the true states at its start."""
        record = StepRecord(self.plant.step, self.plant.states.copy())
        if self._object_plant:
            record.objects = self._object_plant.states.copy()
        return record

    def read(self) -> dict[str, list[Reading]]:
        """Return what has come on each state topic since the last step, the objects' first. Call it once a step."""
        readings = self._read_objects()
        readings.update(zip(self._formation.names, self._sensors.read(), strict=True))
        return readings

    def load_trajectory(self, agent: int, step: int, plan: Plan | None) -> None:
        """Give a vehicle the trajectory that begins in `step`, or take it away with None."""
        if self.follows_trajectories:
            self._followers.load(agent, step, plan)

    def advance(self, wrenches: Array) -> None:
        """Fly one sample under body wrenches, (agents, 6). A row with NaN means that no command came."""
        if self.follows_trajectories:
            wrenches = self._fill_missing_commands(wrenches)
        self.plant.advance(wrenches)
        if self._object_plant:
            self._object_plant.advance(np.zeros((len(self._object_plant.states), INPUT_SIZE)))

    def _read_objects(self) -> dict[str, list[Reading]]:
        """Return one reading of each object, which is as late as the vehicles' readings are."""
        if not self._object_plant:
            return {}
        formation = self._formation
        settings = self.plant.settings
        now = self.plant.step * formation.sample_time
        states = self._object_plant.measurements()

        if settings.command_delay:
            chart = formation.problem.chart
            backwards = translation_matrices(self.plant.mean_motion, -settings.command_delay, True)[0]
            states = chart.from_hill(states, now).copy()
            states[:, TRANSLATION] = states[:, TRANSLATION] @ backwards.T
            states[:, ATTITUDE] = so3.multiply(states[:, ATTITUDE], so3.exp(-settings.command_delay * states[:, RATE]))
            states = chart.to_hill(states, now - settings.command_delay)

        pairs = zip(formation.objects, states, strict=True)
        return {body.name: [Reading(now, state, settings.frame_id)] for body, state in pairs}

    def _fill_missing_commands(self, wrenches: Array) -> Array:
        """Return the wrenches, with that of the on-board controller for each vehicle that has only a trajectory."""
        wrenches = wrenches.copy()
        measured = self.plant.measurements()
        has_command = np.isfinite(wrenches).all(axis=1)
        for agent in np.flatnonzero(~has_command).tolist():
            wrench = self._followers.wrench(agent, self.plant.step, measured[agent])
            if wrench is not None:
                wrenches[agent] = wrench
        return wrenches
