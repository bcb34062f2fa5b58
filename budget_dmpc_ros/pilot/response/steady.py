"""Learns a steady force or torque, and with it the share of its commands that the vehicle really makes."""

import math

import numpy as np

from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.pilot.response.window import Window
from budget_dmpc_ros.pilot.sensing.channel import Channel, Triple
from budget_dmpc_ros.scenario.derived import UNMODELLED

MEMORY, FEWEST_SAMPLES = 10.0, 40  # s, and samples, over which the estimate is averaged
SOONEST = 1.0  # s of evidence before anything is cancelled
NOTABLE, CERTAIN, SETTLED = 0.02, 36.0, 3.0  # share of the full input, squared deviations, and s of evidence
SIGNIFICANT = 9.0  # squared deviations below which it is taken for noise, and costs no fuel
CHANGE = 4.5  # deviations of the residuals' running mean at which the force is learnt anew
MOST_TELLING = 3.0  # deviations for which one window can count, since it may hold a nudge
CANCELLING = 3.0  # the noise of one window comes back reversed in the next, so it counts this much less
MISTIMED = 0.5  # of a change of command, that may show in the wrong window
LEAST_DEVIATION = 1e-4  # of the full input


class Steady:
    """A Kalman filter on made = `gain` × asked + `force`. The force is at first expected to be within `limit`."""

    def __init__(self, channel: Channel, limit: float) -> None:
        self._channel, self._ignorance = channel, (limit / 2) ** 2
        self._estimate = np.array([0.0, 0.0, 0.0, 1.0])
        self._covariance = np.diag([*[self._ignorance] * 3, max(channel.model_error, UNMODELLED) ** 2])
        self._drift, self._learning = np.zeros(3), 0.0  # the latter in seconds
        self._before: Triple = 0.0, 0.0, 0.0
        self.force: Triple = 0.0, 0.0, 0.0
        self.gain, self._significance = 1.0, 0.0

    @property
    def notable(self) -> bool:
        """Whether the force is large and certain enough to be named."""
        large = math.hypot(*self.force) > NOTABLE * self._channel.max_input
        return large and self._significance > CERTAIN and self._learning >= SETTLED

    def learn(self, window: Window) -> None:
        """Take in a window in which the vehicle was left alone."""
        channel, change, self._before = self._channel, math.dist(window.asked, self._before), window.asked
        least = LEAST_DEVIATION * channel.max_input
        if not (self._significance or math.dist(window.asked, window.made) > LEAST_DEVIATION * least):
            return  # the plant is the model itself
        disturbance = channel.disturbance * math.sqrt(channel.sample_time / window.span)  # as it counts in a long mean
        doubts = disturbance, UNMODELLED * math.hypot(*window.asked), MISTIMED * change, least
        variance = math.hypot(window.noise / CANCELLING, *doubts) ** 2
        memory = max(MEMORY, FEWEST_SAMPLES * channel.sample_time)
        self._forget((math.hypot(window.noise / CANCELLING, disturbance) + least) ** 2 * (window.span / memory) ** 2)
        rows = np.column_stack([np.eye(3), window.asked])
        spread = rows @ self._covariance @ rows.T + variance * np.eye(3)
        residual, deviation = window.made - rows @ self._estimate, math.sqrt(spread.diagonal().max())
        residual /= max(float(norm(residual)) / (MOST_TELLING * math.hypot(deviation, window.noise)), 1.0)
        gains = np.linalg.solve(spread, rows @ self._covariance).T
        self._estimate = self._estimate + gains @ residual
        self._covariance = self._covariance - gains @ spread @ gains.T
        self._drift, self._learning = 0.9 * self._drift + 0.436 * residual / deviation, self._learning + window.span
        if norm(self._drift) > CHANGE:  # it has unit variance
            self._forget(self._ignorance)
            self._drift, self._learning = np.zeros(3), 0.0
        elif self._learning >= SOONEST:
            self._publish(window.noise * window.span / self._learning)

    def _forget(self, variance: float) -> None:
        self._covariance[:3, :3] += variance * np.eye(3)

    def _publish(self, noise: float) -> None:
        """Keep as much of the force as is significant, and the gain that goes with that much."""
        force = self._estimate[:3]
        weighed = np.linalg.solve(self._covariance[:3, :3] + noise**2 * np.eye(3), force)
        self._significance = float(force @ weighed)
        dropped = (SIGNIFICANT / max(self._significance, SIGNIFICANT)) ** 2
        self.force = ((1 - dropped) * force).tolist()
        gain, slack = (
            self._estimate[3] - dropped * self._covariance[3, :3] @ weighed,
            2 * max(self._channel.model_error, UNMODELLED),
        )
        self.gain = min(max(float(gain), 1 / (1 + slack)), 1 + 2 * slack)
