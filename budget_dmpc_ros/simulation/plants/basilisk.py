"""The fleet in the Basilisk simulator, on a circular orbit about a point-mass Earth."""

from typing import Any

import numpy as np

from budget_dmpc_ros.errors import MissingDependencyError, ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.simulation.plants.base import Bodies, Plant
from budget_dmpc_ros.simulation.plants.physics import EARTH_MU, frame_rate, free_axes, substeps

SLOWEST_ORBIT = 1e-6  # rad/s; further out, inertial coordinates round a position by more than 0.1 µm


class BasiliskPlant(Plant):
    """One Basilisk spacecraft an agent, in inertial coordinates.

    `states` is written into the simulator before each sample, so pushes and planar confinement take effect.
    """

    def __init__(self, bodies: Bodies) -> None:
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
        self._origin = np.array([(EARTH_MU / n**2) ** (1 / 3), 0.0, 0.0])
        self._sweep = np.array([[0.0, n, 0.0], [-n, 0.0, 0.0], [0.0, 0.0, 0.0]])  # r @ this = n ẑ × r
        fastest = max(bodies.max_rate, float(norm(self.states[:, RATE]).max()))
        count = substeps(self.sample_time, fastest, n)
        tick = round(self.sample_time / count * 1e9)
        self._now, self._sample = 0, count * tick  # nanoseconds

        self._simulation = SimulationBaseClass.SimBaseClass()
        self._simulation.CreateNewProcess("fleet").addTask(self._simulation.CreateNewTask("dynamics", tick))
        # Built directly, because Basilisk's factory of planets also deals in downloaded data.
        self._earth = gravityEffector.GravBodyData()
        self._earth.planetName, self._earth.mu, self._earth.isCentralBody = "earth", EARTH_MU, True
        self._bodies: list[Any] = []
        self._effectors: list[Any] = []
        for vehicle, mass, inertia in zip(self.vehicles, self.masses, self.inertias, strict=True):
            body, effector = spacecraft.Spacecraft(), extForceTorque.ExtForceTorque()
            body.ModelTag = vehicle.name
            body.hub.mHub, body.hub.IHubPntBc_B = float(mass), np.diag(inertia).tolist()
            body.hub.r_CN_NInit = self._origin.tolist()
            body.gravField.addGravBody(self._earth)
            body.addDynamicEffector(effector)
            self._simulation.AddModelToTask("dynamics", effector)
            self._simulation.AddModelToTask("dynamics", body)
            self._bodies.append(body)
            self._effectors.append(effector)
        self._simulation.InitializeSimulation()
        self._run_to(0)  # the call at time 0 integrates nothing
        self._variables = [
            [
                body.dynManager.getStateObject(name)
                for name in (hub.nameOfHubPosition, hub.nameOfHubVelocity, hub.nameOfHubSigma, hub.nameOfHubOmega)
            ]
            for body, hub in ((body, body.hub) for body in self._bodies)
        ]

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        for variables, values in zip(self._variables, self._to_inertial(self.states), strict=True):
            for variable, value in zip(variables, values[..., None].tolist(), strict=True):
                variable.setState(value)
        free = free_axes(self.planar)
        wrenches, disturbances = wrenches * free, disturbances * free
        drags = self.masses[:, None] * so3.rotate(self._hill(self._now + self._sample // 2), disturbances[:, :3])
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

    def _hill(self, nanoseconds: int) -> Array:
        """The rotation from the Hill frame to the inertial one."""
        return so3.exp(np.array([0.0, 0.0, self.mean_motion * nanoseconds * 1e-9]))

    def _to_inertial(self, states: Array) -> Array:
        """Position, velocity, modified Rodrigues parameters and body rate, (agents, 4, 3)."""
        hill = self._hill(self._now)
        position = self._origin + states[:, POSITION]
        velocity = states[:, VELOCITY] + position @ self._sweep
        attitude = so3.multiply(hill, states[:, ATTITUDE])
        rodrigues = attitude[:, :3] / (attitude[:, 3:] + np.copysign(1.0, attitude[:, 3:]))
        rate = states[:, RATE] + frame_rate(states[:, ATTITUDE], self.mean_motion)
        return np.stack([so3.rotate(hill, position), so3.rotate(hill, velocity), rodrigues, rate], axis=1)

    def _to_hill(self, inertial: Array) -> Array:
        """The inverse of `_to_inertial`."""
        back = so3.inverse(self._hill(self._now))
        position, velocity = so3.rotate(back, inertial[:, 0]), so3.rotate(back, inertial[:, 1])
        square = dot(inertial[:, 2], inertial[:, 2])[:, None]
        attitude = so3.multiply(back, np.hstack([2 * inertial[:, 2], 1 - square]) / (1 + square))
        rate = inertial[:, 3] - frame_rate(attitude, self.mean_motion)
        return np.hstack([position - self._origin, velocity - position @ self._sweep, attitude, rate])
