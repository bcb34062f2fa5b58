"""Builds an agent's table of the fleet's goals."""

from budget_dmpc_ros.certificate.objects import ObservationLookup
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.planning.goals.arbiter import GoalArbiter
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.streams.pose_stream import PoseStream, StreamLimits
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.scenario.building.phases import make_phase_script
from budget_dmpc_ros.scenario.formation import Formation


def make_goal_table(formation: Formation, index: int, observe: ObservationLookup) -> GoalTable:
    """Build the table of the agent with that `index`. `observe` gives its latest observation of an object."""
    problem = formation.problem
    sample_time = formation.sample_time
    vehicle = formation.vehicles[index]
    fleet = FleetGoals(problem, formation.goal_schedule, index)

    stream = None
    if vehicle.terminal.ends_at_rest:
        top_speed = problem.scheme.max_budget / sample_time
        stream = PoseStream(StreamLimits(top_speed, formation.scenario.vehicle.max_angular_rate), sample_time)
    plane_height = float(vehicle.goal[POSITION][2]) if vehicle.planar else None
    arbiter = GoalArbiter(fleet, stream, sample_time=sample_time, plane_height=plane_height)
    return GoalTable(fleet, arbiter, make_phase_script(formation, fleet, observe), sample_time)
