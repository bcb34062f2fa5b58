"""Flies a running formation from a Python script, through its ROS actions and services. See docs/missions.md."""

from budget_dmpc_ros.client.flight import Feedback, Flight, Result
from budget_dmpc_ros.client.formation_client import FormationClient
from budget_dmpc_ros.errors import ClientError

__all__ = ["ClientError", "Feedback", "Flight", "FormationClient", "Result"]
