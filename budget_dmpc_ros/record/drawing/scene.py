"""What a viewer sees of a formation. The visualiser node and the record both draw this one scene."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.packets import ADRIFT, BLIND, EVADING, Status, state_rows
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import POSE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.record.drawing.body_markers import BodyMarkers
from budget_dmpc_ros.record.drawing.messages import encode_markers, encode_transforms
from budget_dmpc_ros.record.drawing.plan_markers import PlanMarkers
from budget_dmpc_ros.record.references import is_tracking
from budget_dmpc_ros.record.statistics import written_off_agents
from budget_dmpc_ros.scenario import schema

ALERT_DURATION = 1.0  # s of flight for which an alert stays up, so that one bad step is seen
TRAIL_POINTS = 48

# The alerts that stay up for `ALERT_DURATION`, the gravest first.
_TIMED_ALERTS = ("ADRIFT", "BLIND", "EVADING", "UNCERTIFIED", "WRITTEN OFF", "FALLBACK", "ALARM")
_CONDITION_ALERTS = {ADRIFT: "ADRIFT", BLIND: "BLIND", EVADING: "EVADING"}

_VISIBLE_CHANGE = 0.01  # in safety distances for a position, and as it is for a component of a quaternion
_UNKNOWN = 1e9  # stands for NaN in a comparison of poses, so that a pose that becomes known is a change


class Scene:
    """The current picture of a formation for rviz: its poses, goals, plans, trails and alerts.

    Give it every step record with `add`, and draw as seldom as you like. Its memory is bounded.

    Attributes:
        names: The agents' names.
        world: The name of the fixed frame.
        step: That of the latest step record, or -1.
        poses: Each vehicle's last known pose x y z qx qy qz qw, (N, 7). NaN if there never was one.
        goals: Each agent's goal pose, (N, 7).
        plans: The states of the agents' latest plans, (H + 1, 13) each.
    """

    def __init__(self, problem: TightenedProblem, vehicles: Sequence[VehicleModel], plant: schema.PlantSection) -> None:
        starts = problem.chart.to_hill(np.array([vehicle.start for vehicle in vehicles]), 0.0)[:, POSE]
        self.names = problem.coupling.names
        self.world = plant.frame_id
        self.step = -1
        self.poses = np.full_like(starts, np.nan) if plant.model == "external" else starts
        self.goals = problem.chart.to_hill(np.array([vehicle.goal for vehicle in vehicles]), 0.0)[:, POSE]
        self.plans: dict[int, Array] = {}

        self._problem = problem
        self._chart = problem.chart
        self._sample_time = problem.true_constraints.sample_time
        self._safety_distance = problem.coupling.separation.distance
        self._is_pose_current = np.isfinite(self.poses[:, 0])
        self._object_poses = np.full((len(problem.objects.names), len(POSE)), np.nan)
        self._statuses: dict[int, Status] = {}
        self._written_off: set[int] = set()

        self._alert_steps = max(ALERT_DURATION / self._sample_time, 1)
        self._last_raised: dict[tuple[int, str], int] = {}  # the latest step of each agent's each alert
        self._drawn_alerts: list[str] = []
        self._drawn_poses: Array | None = None

        extent = float(np.ptp(np.concatenate([starts, self.goals])[:, POSITION], axis=0).max())
        self._trail_spacing = max(self._safety_distance / 4, 1.5 * extent / TRAIL_POINTS)
        self._trails = np.full((len(vehicles), TRAIL_POINTS, 3), np.nan)
        self._reference_trails = self._trails.copy()
        self._is_tracking = np.zeros(len(vehicles), dtype=bool)
        self._has_tracked = False  # whether any agent has had a tracked goal

        # Symbols follow the safety distance, but stay legible in a formation that is far wider than that.
        symbol_size = max(self._safety_distance, extent / (6 * math.sqrt(len(vehicles))))
        self._body_markers = BodyMarkers(problem, vehicles, symbol_size)
        self._plan_markers = PlanMarkers(problem, vehicles[0].terminal, symbol_size)

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record, which may lack any packet and any state."""
        self.step = frame.step
        self._add_poses(frame.states[:, POSE])
        self._object_poses = frame.objects[:, POSE]
        if frame.plans:
            self.plans = {agent: state_rows(plan.states) for agent, plan in frame.plans.items()}
        if frame.statuses:
            self._statuses |= frame.statuses
            self._written_off = written_off_agents(frame)

        seconds = self._seconds()
        for agent, status in frame.statuses.items():
            self.goals[agent] = status.goal
            self.goals[agent, POSITION] = self._chart.positions_to_hill(status.goal[POSITION], seconds)
            self._is_tracking[agent] = is_tracking(status, self._problem)
            for alert in _raised_alerts(status, agent in self._written_off):
                self._last_raised[agent, alert] = frame.step

        self._has_tracked = self._has_tracked or bool(np.count_nonzero(self._is_tracking))
        if self._has_tracked:
            self._reference_trails[~self._is_tracking] = np.nan
            self._extend_trails(self._reference_trails, self.goals, self._is_tracking)

    def forget_agents(self) -> None:
        """Drop all that the agents last said. Call this when nothing has come from any of them for too long."""
        self.plans = {}
        self._statuses = {}
        self._last_raised = {}
        self._written_off = set()
        self._is_pose_current[:] = False

    def alert(self, agent: int) -> str:
        """Return the name of the gravest alert that applies to an agent, or "" if none does."""
        status = self._statuses.get(agent)
        is_heard = status is not None and self.step - status.step <= 1  # a run's last step record has no statuses
        if self.step >= 0 and not is_heard:
            return "WRITTEN OFF" if agent in self._written_off else "SILENT"

        earliest_step = self.step - self._alert_steps
        for alert in _TIMED_ALERTS:
            if self._last_raised.get((agent, alert), -math.inf) >= earliest_step:
                return alert
        return "STUCK" if status and status.stuck else ""

    def has_changed(self) -> bool:
        """Return whether `markers` would look different from the last time that it was called."""
        if self._drawn_poses is None:
            return True
        has_moved = np.abs(self._key_poses() - self._drawn_poses).max() > _VISIBLE_CHANGE
        return bool(has_moved) or self._alerts() != self._drawn_alerts

    def transforms(self, nanoseconds: int, bodies: Sequence[str]) -> bytes:
        """Return a serialised TFMessage with each pose that is up to date. `bodies` names each vehicle's frame."""
        poses = {bodies[agent]: self.poses[agent] for agent in np.flatnonzero(self._is_pose_current).tolist()}
        return encode_transforms(self.world, nanoseconds, poses)

    def markers(self, nanoseconds: int) -> bytes:
        """Return a serialised MarkerArray. It holds the whole scene, so a viewer can join or seek at any time."""
        alerts = self._alerts()
        self._drawn_alerts = alerts
        self._drawn_poses = self._key_poses()

        live_plans = {agent: plan for agent, plan in self.plans.items() if alerts[agent] != "SILENT"}
        markers = [
            *self._body_markers.scenery,
            self._body_markers.goals(self.goals),
            *self._body_markers.objects(self._object_poses),
            *self._body_markers.vehicles(self.poses, alerts),
            self._body_markers.trails(self._trails, self.poses),
            *self._plan_markers.draw(max(self.step, 0), live_plans, self._statuses, self.poses),
        ]
        if self._has_tracked:
            agents = self._is_tracking
            trails = self._reference_trails[agents]
            markers.append(self._body_markers.references(trails, self.goals[agents], self.poses[agents]))
        return encode_markers(self.world, nanoseconds, markers)

    def _seconds(self) -> float:
        return max(self.step, 0) * self._sample_time

    def _add_poses(self, poses: Array) -> None:
        """Take in the poses that are known, and extend those vehicles' trails."""
        is_known = np.asarray(np.isfinite(poses).all(axis=1))
        self._is_pose_current = is_known
        np.copyto(self.poses, poses, where=is_known[:, None])
        self._extend_trails(self._trails, poses, is_known)

    def _extend_trails(self, trails: Array, poses: Array, is_known: Mask) -> None:
        """Append to the `trails` each of the `poses` that is known, and has moved far enough."""
        is_near_trail = norm(poses[:, POSITION] - trails[:, -1]) < self._trail_spacing  # false if it has none
        moved = is_known & ~is_near_trail
        if moved.any():
            trails[moved] = np.concatenate([trails[moved, 1:], poses[moved, None, POSITION]], axis=1)

    def _alerts(self) -> list[str]:
        return [self.alert(agent) for agent in range(len(self.names))]

    def _key_poses(self) -> Array:
        """Return the poses of the vehicles, goals, ends of plans and objects, with lengths in safety distances."""
        plan_ends = self.poses.copy()
        for agent, plan in self.plans.items():
            plan_ends[agent] = plan[-1, POSE]
        poses = np.concatenate([self.poses, self.goals, plan_ends, self._object_poses])
        poses[:, POSITION] /= self._safety_distance
        poses[np.isnan(poses)] = _UNKNOWN
        return poses


def _raised_alerts(status: Status, is_written_off: bool) -> list[str]:
    """Return the timed alerts that a status raises."""
    alerts = []
    if status.condition in _CONDITION_ALERTS:
        alerts.append(_CONDITION_ALERTS[status.condition])
    if not status.certified:
        alerts.append("UNCERTIFIED")
    if is_written_off:
        alerts.append("WRITTEN OFF")
    if status.fallback:
        alerts.append("FALLBACK")
    if status.alarms:
        alerts.append("ALARM")
    return alerts
