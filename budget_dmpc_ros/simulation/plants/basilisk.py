"""The fleet in the Basilisk simulator. Its gravity and its drag are Basilisk's own; only the frame is ours."""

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

SLOWEST_ORBIT = 1e-6  # rad/s; further out, inertial coordinates round a position by more than 0.1 µm


class BasiliskPlant(Plant):
    """One Basilisk spacecraft an agent, in inertial coordinates.

    `states` is written into the simulator before each sample, so pushes and planar confinement take effect.
    """

    def __init__(self, bodies: PlantSetup) -> None:
        try:
            from Basilisk.simulation import extForceTorque, gravityEffector, spacecraft
            from Basilisk.utilities import SimulationBaseClass
        except ImportError as error:
            raise MissingDependencyError(
                f"plant.model: basilisk needs the Basilisk simulator ({error}); "
                "install this package with its `basilisk` extra, or run `pip install bsk`"
            ) from error
        super().__init__(bodies)
        n = self.mean_motion
        if n < SLOWEST_ORBIT:
            raise ScenarioError(
                f"on Basilisk, world.mean_motion must be at least {SLOWEST_ORBIT:g} rad/s, not {n:g}",
                ("world", "mean_motion"),
            )
        self._reference = bodies.reference or ReferenceOrbit.circular(n)
        fastest = max(bodies.max_rate, float(norm(self.states[:, RATE]).max()))
        count = substep_count(self.sample_time, fastest, n)
        tick = round(self.sample_time / count * 1e9)
        self._now, self._sample = 0, count * tick  # nanoseconds

        self._simulation = SimulationBaseClass.SimBaseClass()
        self._simulation.CreateNewProcess("fleet").addTask(self._simulation.CreateNewTask("dynamics", tick))
        # Built directly, because Basilisk's factory of planets also deals in downloaded data.
        self._earth = gravityEffector.GravBodyData()
        self._earth.planetName, self._earth.mu, self._earth.isCentralBody = "earth", MU, True
        if self._reference.earth.j2:
            self._flatten()
        self._bodies: list[Any] = []
        self._effectors: list[Any] = []
        for vehicle, mass, inertia in zip(self.vehicles, self.masses, self.inertias, strict=True):
            body, effector = spacecraft.Spacecraft(), extForceTorque.ExtForceTorque()
            body.ModelTag = vehicle.name
            body.hub.mHub, body.hub.IHubPntBc_B = float(mass), np.diag(inertia).tolist()
            body.hub.r_CN_NInit = self._place(0).position.tolist()
            body.gravField.addGravBody(self._earth)
            body.addDynamicEffector(effector)
            self._simulation.AddModelToTask("dynamics", effector)
            self._simulation.AddModelToTask("dynamics", body)
            self._bodies.append(body)
            self._effectors.append(effector)
        self._air = self._drag() if self.areas.any() else []
        self._simulation.InitializeSimulation()
        self._run_to(0)  # the call at time 0 integrates nothing
        self._variables = [
            [
                body.dynManager.getStateObject(name)
                for name in (hub.nameOfHubPosition, hub.nameOfHubVelocity, hub.nameOfHubSigma, hub.nameOfHubOmega)
            ]
            for body, hub in ((body, body.hub) for body in self._bodies)
        ]

    def _flatten(self) -> None:
        """C20 alone, normalised. The planet is given no ephemeris, so its pole is the z axis."""
        from Basilisk.simulation import sphericalHarmonicsGravityModel

        self._field = field = sphericalHarmonicsGravityModel.SphericalHarmonicsGravityModel()
        field.muBody, field.radEquator, field.maxDeg = MU, RADIUS, 2
        field.cBar = [[1.0], [0.0, 0.0], [-self._reference.earth.j2 / math.sqrt(5), 0.0, 0.0]]
        field.sBar = [[0.0], [0.0, 0.0], [0.0, 0.0, 0.0]]
        self._earth.radEquator, self._earth.gravityModel = RADIUS, field

    def _drag(self) -> list[Any]:
        """Returns the modules, which must be kept alive."""
        from Basilisk.simulation import dragDynamicEffector, exponentialAtmosphere

        earth, modules = self._reference.earth, [air := exponentialAtmosphere.ExponentialAtmosphere()]
        air.planetRadius, air.scaleHeight = RADIUS, earth.scale_height
        air.baseDensity = earth.density * math.exp((earth.base_radius - RADIUS) / earth.scale_height)
        self._simulation.AddModelToTask("dynamics", air)
        for number, (body, area) in enumerate(zip(self._bodies, self.areas.tolist(), strict=True)):
            modules.append(drag := dragDynamicEffector.DragDynamicEffector())
            drag.coreParams.projectedArea, drag.coreParams.dragCoeff = area, DRAG_COEFFICIENT
            air.addSpacecraftToModel(body.scStateOutMsg)
            drag.atmoDensInMsg.subscribeTo(air.envOutMsgs[number])
            body.addDynamicEffector(drag)
            self._simulation.AddModelToTask("dynamics", drag)
        return modules

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        for variables, values in zip(self._variables, self._to_inertial(self.states), strict=True):
            for variable, value in zip(variables, values[..., None].tolist(), strict=True):
                variable.setState(value)
        free = free_axes(self.planar)
        wrenches, disturbances = wrenches * free, disturbances * free
        drags = self.masses[:, None] * disturbances[:, :3] @ self._place(self._now + self._sample // 2).axes
        torques = wrenches[:, 3:] + disturbances[:, 3:]
        # These fields act at once. A command message would act only after the effector's next turn in the task.
        for effector, force, torque, drag in zip(self._effectors, wrenches[:, :3], torques, drags, strict=True):
            effector.extForce_B, effector.extTorquePntB_B = force.tolist(), torque.tolist()
            effector.extForce_N = drag.tolist()
        self._run_to(self._now + self._sample)
        return self._to_hill(np.array([[v.getState() for v in variables] for variables in self._variables])[..., 0])

    def _run_to(self, nanoseconds: int) -> None:
        self._simulation.ConfigureStopTime(nanoseconds)
        self._simulation.ExecuteSimulation()
        self._now = nanoseconds

    def _place(self, nanoseconds: int) -> HillFrame:
        return self._reference.frame_at(nanoseconds * 1e-9)

    def _to_inertial(self, states: Array) -> Array:
        """Position, velocity, modified Rodrigues parameters and body rate, (agents, 4, 3)."""
        states = to_inertial_states(self._place(self._now), states)
        attitude = states[:, ATTITUDE]
        rodrigues = attitude[:, :3] / (attitude[:, 3:] + np.copysign(1.0, attitude[:, 3:]))
        return np.stack([states[:, POSITION], states[:, VELOCITY], rodrigues, states[:, RATE]], axis=1)

    def _to_hill(self, values: Array) -> Array:
        """The inverse of `_to_inertial`."""
        square = dot(values[:, 2], values[:, 2])[:, None]
        attitude = np.hstack([2 * values[:, 2], 1 - square]) / (1 + square)
        return to_hill_states(self._place(self._now), np.hstack([values[:, 0], values[:, 1], attitude, values[:, 3]]))
