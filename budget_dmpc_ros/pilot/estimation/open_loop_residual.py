"""The residual that fault detection works on: how far the vehicle is from where its commands alone would put it."""

from budget_dmpc_ros.pilot.estimation.channel import ZERO, Vector3, add


class OpenLoopResidual:
    """The difference between a vehicle's pose and the pose that its commands alone would give, in one channel.

    A channel is translation or rotation. Fault detection uses the residual. It is the sum of all that the estimator has
    added to the commands' effect, so no second state is propagated.

    Attributes:
        measured: The residual of the last measurement, unfiltered, in m or rad. Its second derivative is the
            acceleration that the vehicle made beyond its commands.
    """

    def __init__(self) -> None:
        self._pose = ZERO
        self._rate = ZERO
        self.measured = ZERO

    def advance(self, duration: float, acceleration: Vector3) -> None:
        """Integrate for `duration` seconds, under an acceleration that the model adds to the commands."""
        rate = add(self._rate, acceleration, duration)
        halfway = add(self._pose, self._rate, duration / 2)
        self._pose = add(halfway, rate, duration / 2)
        self._rate = rate

    def correct(self, innovation: Vector3, pose_gain: float, rate_change: Vector3) -> None:
        """Follow a correction of the estimate, whose pose moves by the share `pose_gain` of the `innovation`."""
        self.measured = add(self._pose, innovation)
        self._pose = add(self._pose, innovation, pose_gain)
        self._rate = add(self._rate, rate_change)
