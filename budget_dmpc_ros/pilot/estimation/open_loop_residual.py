"""How far a track has come from where the commands alone would have taken it."""

from budget_dmpc_ros.pilot.estimation.channel import Triple, subtract


class OpenLoopResidual:
    """That of one channel. The second derivative of `measured` is what the vehicle made beyond its commands."""

    def __init__(self) -> None:
        self._pose: Triple = 0.0, 0.0, 0.0
        self._rate: Triple = 0.0, 0.0, 0.0
        self.measured: Triple = self._pose  # the same of the last measurement, unfiltered

    def advance(self, span: float, acceleration: Triple) -> None:
        """Let `span` seconds pass, under an `acceleration` that the model adds to the commands."""
        rate = subtract(self._rate, acceleration, -span)
        self._pose, self._rate = subtract(subtract(self._pose, self._rate, -span / 2), rate, -span / 2), rate

    def correct(self, residual: Triple, pose_gain: float, rate_change: Triple) -> None:
        """The track takes a share `pose_gain` of a measurement's `residual`."""
        self.measured = subtract(self._pose, residual, -1.0)
        self._pose, self._rate = subtract(self._pose, residual, -pose_gain), subtract(self._rate, rate_change, -1.0)
