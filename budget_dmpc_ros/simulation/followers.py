"""The controller on board each simulated vehicle, which flies its last trajectory when no command comes."""

from collections.abc import Sequence

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.pilot.tracking_controller import TrackingController


class TrajectoryFollowers:
    """The simulated on-board controllers, with which each vehicle flies on along its last plan if its agent is silent.

    Args:
        controllers: The tracking law of each vehicle, which is that of its agent.
        chart: The coordinates of the plans.
    """

    def __init__(self, controllers: Sequence[TrackingController], chart: Chart) -> None:
        self._controllers = controllers
        self._chart = chart
        self._plans: list[dict[int, Plan]] = [{} for _ in controllers]  # by the step in which each begins

    def load(self, agent: int, step: int, plan: Plan | None) -> None:
        """Store the plan that begins in `step`. The one before stays, as it may not be over. None removes both."""
        if not plan:
            self._plans[agent] = {}
            return
        previous = self._plans[agent].get(step - 1)
        self._plans[agent] = {step: plan}
        if previous is not None:
            self._plans[agent][step - 1] = previous

    def wrench(self, agent: int, step: int, state: Array) -> Array | None:
        """Return the wrench, (6,), of a vehicle that measures `state` at the start of `step`; None without a plan."""
        controller = self._controllers[agent]
        plans = self._plans[agent]
        starts = [start for start in plans if start <= step]
        if not starts:
            return None

        start = max(starts)
        plan = plans.pop(start)
        for _ in range(step - start):
            plan = plan.shifted(controller.vehicle.terminal)
        plans[step] = plan

        time = step * controller.vehicle.dynamics.sample_time
        state = self._chart.from_hill(state, time)
        input_map = controller.orbit_perturbation(state, plan.inputs[0], time)
        return controller.command(state, plan.states[0], plan.inputs[0], input_map=input_map).wrench
