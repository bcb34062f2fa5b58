"""The fleet in the Basilisk simulator. Gravity and drag are Basilisk's own, and only the Hill frame is ours."""

import math
from typing import Any

import numpy as np

from budget_dmpc_ros.errors import MissingDependencyError, ScenarioError
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.model.orbit.earth import DRAG_COEFFICIENT, MU, RADIUS
from budget_dmpc_ros.model.orbit.reference import HillFrame, ReferenceOrbit
from budget_dmpc_ros.simulation.plants.base import Plant, PlantSetup
from budget_dmpc_ros.simulation.plants.physics import free_axes, substep_count, to_hill_states, to_inertial_states

MIN_MEAN_MOTION = 1e-6  # rad/s; further out, inertial coordinates round a position by more than 0.1 µm

_TASK = "dynamics"


class BasiliskPlant(Plant):
    """A plant that flies the vehicles in the Basilisk astrodynamics simulator, one spacecraft for each agent.

    Basilisk works in inertial coordinates. `states` is written into it before each sample, so that pushes and planar
    confinement take effect.
    """

    def __init__(self, setup: PlantSetup) -> None:
        try:
            from Basilisk.simulation import extForceTorque, gravityEffector, spacecraft
            from Basilisk.utilities import SimulationBaseClass
        except ImportError as error:
            raise MissingDependencyError(
                f"plant.model: basilisk needs the Basilisk simulator ({error}); "
                "install this package with its `basilisk` extra, or run `pip install bsk`"
            ) from error

        super().__init__(setup)
        n = self.mean_motion
        if n < MIN_MEAN_MOTION:
            raise ScenarioError(
                f"on Basilisk, world.mean_motion must be at least {MIN_MEAN_MOTION:g} rad/s, not {n:g}",
                ("world", "mean_motion"),
            )
        self._reference = setup.reference or ReferenceOrbit.circular(n)

        fastest_rate = max(setup.max_rate, float(norm(self.states[:, RATE]).max()))
        substeps = substep_count(self.sample_time, fastest_rate, n)
        substep_ns = round(self.sample_time / substeps * 1e9)
        self._sample_ns = substeps * substep_ns
        self._now_ns = 0

        self._simulation = SimulationBaseClass.SimBaseClass()
        process = self._simulation.CreateNewProcess("fleet")
        process.addTask(self._simulation.CreateNewTask(_TASK, substep_ns))

        # The Earth is built directly, because Basilisk's factory of planets also deals in downloaded data.
        self._earth = gravityEffector.GravBodyData()
        self._earth.planetName = "earth"
        self._earth.mu = MU
        self._earth.isCentralBody = True
        if self._reference.earth.j2:
            self._add_oblateness()

        self._spacecraft = [spacecraft.Spacecraft() for _ in self.vehicles]
        self._effectors = [extForceTorque.ExtForceTorque() for _ in self.vehicles]
        for index in range(len(self.vehicles)):
            self._add_spacecraft(index)
        self._drag_modules = self._add_drag() if self.areas.any() else []

        self._simulation.InitializeSimulation()
        self._run_to(0)  # the call at time 0 integrates nothing
        self._state_variables = [_state_variables_of(craft) for craft in self._spacecraft]

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        self._write_states(self.states)
        free = free_axes(self.planar)
        self._write_inputs(wrenches * free, disturbances * free)
        self._run_to(self._now_ns + self._sample_ns)
        return self._read_states()

    def _add_spacecraft(self, index: int) -> None:
        craft = self._spacecraft[index]
        effector = self._effectors[index]
        craft.ModelTag = self.vehicles[index].name
        craft.hub.mHub = float(self.masses[index])
        craft.hub.IHubPntBc_B = np.diag(self.inertias[index]).tolist()
        craft.hub.r_CN_NInit = self._hill_frame(0).position.tolist()
        craft.gravField.addGravBody(self._earth)
        craft.addDynamicEffector(effector)
        self._simulation.AddModelToTask(_TASK, effector)
        self._simulation.AddModelToTask(_TASK, craft)

    def _add_oblateness(self) -> None:
        """Give the Earth its J2, as the normalised C20 alone. It has no ephemeris, so its pole is the z axis."""
        from Basilisk.simulation import sphericalHarmonicsGravityModel

        field = sphericalHarmonicsGravityModel.SphericalHarmonicsGravityModel()
        field.muBody = MU
        field.radEquator = RADIUS
        field.maxDeg = 2
        field.cBar = [[1.0], [0.0, 0.0], [-self._reference.earth.j2 / math.sqrt(5), 0.0, 0.0]]
        field.sBar = [[0.0], [0.0, 0.0], [0.0, 0.0, 0.0]]

        self._gravity_field = field  # it must be kept alive
        self._earth.radEquator = RADIUS
        self._earth.gravityModel = field

    def _add_drag(self) -> list[Any]:
        """Add an exponential atmosphere, and drag on each spacecraft. Return the modules, which must be kept alive."""
        from Basilisk.simulation import dragDynamicEffector, exponentialAtmosphere

        earth = self._reference.earth
        atmosphere = exponentialAtmosphere.ExponentialAtmosphere()
        atmosphere.planetRadius = RADIUS
        atmosphere.scaleHeight = earth.scale_height
        atmosphere.baseDensity = earth.density * math.exp((earth.base_radius - RADIUS) / earth.scale_height)
        self._simulation.AddModelToTask(_TASK, atmosphere)

        modules = [atmosphere]
        for index, craft in enumerate(self._spacecraft):
            drag = dragDynamicEffector.DragDynamicEffector()
            drag.coreParams.projectedArea = float(self.areas[index])
            drag.coreParams.dragCoeff = DRAG_COEFFICIENT
            atmosphere.addSpacecraftToModel(craft.scStateOutMsg)
            drag.atmoDensInMsg.subscribeTo(atmosphere.envOutMsgs[index])
            craft.addDynamicEffector(drag)
            self._simulation.AddModelToTask(_TASK, drag)
            modules.append(drag)
        return modules

    def _write_states(self, states: Array) -> None:
        """Set Basilisk's states from states in the Hill frame, (agents, 13)."""
        states = to_inertial_states(self._hill_frame(self._now_ns), states)
        attitude = states[:, ATTITUDE]
        rodrigues = attitude[:, :3] / (attitude[:, 3:] + np.copysign(1.0, attitude[:, 3:]))
        all_values = np.stack([states[:, POSITION], states[:, VELOCITY], rodrigues, states[:, RATE]], axis=1)

        for variables, values in zip(self._state_variables, all_values, strict=True):
            for variable, column in zip(variables, values[..., None].tolist(), strict=True):
                variable.setState(column)

    def _write_inputs(self, wrenches: Array, disturbances: Array) -> None:
        """Set the force and the torque on each spacecraft for the coming sample."""
        mean_axes = self._hill_frame(self._now_ns + self._sample_ns // 2).axes
        inertial_forces = self.masses[:, None] * disturbances[:, :3] @ mean_axes
        torques = wrenches[:, 3:] + disturbances[:, 3:]

        # These fields act at once. A command message would act only after the effector's next turn in the task.
        for index, effector in enumerate(self._effectors):
            effector.extForce_B = wrenches[index, :3].tolist()
            effector.extTorquePntB_B = torques[index].tolist()
            effector.extForce_N = inertial_forces[index].tolist()

    def _read_states(self) -> Array:
        """Return Basilisk's states in the Hill frame, (agents, 13)."""
        columns = []
        for variables in self._state_variables:
            columns.append([variable.getState() for variable in variables])
        positions, velocities, rodrigues, rates = np.array(columns)[..., 0].swapaxes(0, 1)

        squared_length = dot(rodrigues, rodrigues)[:, None]
        attitudes = np.hstack([2 * rodrigues, 1 - squared_length]) / (1 + squared_length)
        return to_hill_states(self._hill_frame(self._now_ns), np.hstack([positions, velocities, attitudes, rates]))

    def _run_to(self, nanoseconds: int) -> None:
        self._simulation.ConfigureStopTime(nanoseconds)
        self._simulation.ExecuteSimulation()
        self._now_ns = nanoseconds

    def _hill_frame(self, nanoseconds: int) -> HillFrame:
        return self._reference.frame_at(nanoseconds * 1e-9)


def _state_variables_of(craft: Any) -> list[Any]:
    """Return a spacecraft's variables of position, velocity, modified Rodrigues parameters and body rate."""
    hub = craft.hub
    names = (hub.nameOfHubPosition, hub.nameOfHubVelocity, hub.nameOfHubSigma, hub.nameOfHubOmega)
    return [craft.dynManager.getStateObject(name) for name in names]
