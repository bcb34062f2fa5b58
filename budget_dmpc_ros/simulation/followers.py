"""The controller on board each simulated vehicle, which flies its last trajectory when no command comes."""

from collections.abc import Sequence

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.pilot.tracking_controller import TrackingController


class TrajectoryFollowers:
    """Each has the tracking law of its agent, one of the `trackers`, and plans in the `chart`."""

    def __init__(self, trackers: Sequence[TrackingController], chart: Chart) -> None:
        self._trackers, self._chart = trackers, chart
        self._plans: list[dict[int, Plan]] = [{} for _ in trackers]

    def load(self, agent: int, step: int, plan: Plan | None) -> None:
        """Take in the `plan` that begins in `step`. The one before stays, as it may not be over; None ends both."""
        earlier = {start: kept for start, kept in self._plans[agent].items() if start == step - 1}
        self._plans[agent] = earlier | {step: plan} if plan else {}

    def wrench(self, agent: int, step: int, state: Array) -> Array | None:
        """For a vehicle that measures `state` at the start of `step`; None if it has no trajectory."""
        tracker, plans = self._trackers[agent], self._plans[agent]
        if (start := max((start for start in plans if start <= step), default=None)) is None:
            return None
        plan = plans.pop(start)
        for _ in range(step - start):
            plan = plan.shifted(tracker.vehicle.terminal)
        plans[step] = plan
        seconds = step * tracker.vehicle.dynamics.sample_time
        pull = tracker.orbit_perturbation(state := self._chart.from_hill(state, seconds), plan.inputs[0], seconds)
        return tracker.command(state, plan.states[0], plan.inputs[0], pull=pull).wrench
