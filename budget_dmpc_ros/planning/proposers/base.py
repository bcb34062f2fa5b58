"""The interface of a proposer: the untrusted part of an agent, which says what the agent would like to fly.

The negotiator calls `request` and then `propose` in every sample. The certificate grants and accepts only what is safe,
so a proposer needs no proof, and may pursue a goal or anything else.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import NamedTuple

from budget_dmpc_ros.certificate.acceptance import FeasibleSet, Proposal
from budget_dmpc_ros.certificate.membership.distance import NeighbourTable
from budget_dmpc_ros.certificate.round_results import PlanDecision, SampleConclusion, ShiftReview
from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array
from budget_dmpc_ros.planning.goals.report import GoalReport
from budget_dmpc_ros.solver.attempt import SolveAttempt
from budget_dmpc_ros.solver.problem import Solver


class FleetView(NamedTuple):
    """A summary of the fleet that an agent's planner is given in each sample, beyond its near neighbours' plans."""

    neighbour_table: NeighbourTable  # roughly where the other agents' plans are
    outside_tube: Collection[int]  # written-off agents last seen outside their reachable tubes
    replan_period: int  # samples until the agent may next change its plan


class ProposerRequest(NamedTuple):
    """What an agent's planner asks for in one sample: how far it may change its plan, or the plans that it would offer.

    It offers plans under prioritised planning, and otherwise asks for that distance, which is its budget.
    """

    budget: float = 0.0  # m in the coupling metric
    offers: Iterable[Array] = ()  # inputs, each (H, 6), the best first; they are drawn only as they are needed
    warning: str = ""  # a note for the status, if something went wrong


class ProposerReport(NamedTuple):
    """The planner's part of an agent's status message: whether it has arrived or is stuck, its goal, and its route."""

    arrived: bool
    stuck: str  # what blocks the agent; empty unless that has lasted
    goal: GoalReport  # the pose that it is heading for
    route: Array = NO_POINTS  # m, (K, 3): some points on its way, unless that is straight


class Proposer(ABC):
    """The base class of an agent's untrusted planner, which asks for a budget and proposes inputs in each sample.

    The budget is how far the plan may change. Whatever a proposer suggests is checked before it is flown.

    Attributes:
        solver: The solver that it calls. A driver may replace this, for instance by one that keeps a deadline.
    """

    def __init__(self, solver: Solver, rejected_steps: Collection[int]) -> None:
        """Keep the solver. No solve is tried in the `rejected_steps`, which are a fault that a scenario injects."""
        self.solver = solver
        self._rejected_steps = rejected_steps

    @abstractmethod
    def request(self, review: ShiftReview, fleet: FleetView) -> ProposerRequest:
        """Return what to announce, given the neighbours' shifts and the cap. It is called even if the agent holds."""

    @abstractmethod
    def propose(self, review: ShiftReview, feasible_set: FeasibleSet, late: bool) -> tuple[Proposal, SolveAttempt]:
        """Return the inputs to try with the cost that ranks plans, and how the solver fared.

        Args:
            review: The neighbours' shifts, and whether the agent holds.
            feasible_set: The limits, radius and tightened edges that a plan must keep to be accepted.
            late: Whether the time for solving has passed.
        """

    @abstractmethod
    def record_decision(self, decision: PlanDecision) -> None:
        """Take note of the plan that was accepted."""

    @abstractmethod
    def report(self, conclusion: SampleConclusion, failure_reason: str, *, told_to_hold: bool) -> ProposerReport:
        """Return the proposer's part of the status, once the sample is flown.

        Args:
            conclusion: The outcome of the sample.
            failure_reason: Why the sample's solve failed, or an empty string.
            told_to_hold: Whether the operator has ordered the agent to hold.
        """

    @abstractmethod
    def restart(self) -> None:
        """Forget earlier samples, because the agent begins a new chain of plans."""

    def is_parked(self, shift: Array) -> bool:
        """Whether the `shift`, (H + 1, 13), stays where the agent wants to be.

        A parked agent does not back away from a written-off agent's reachable tube, but waits for that to narrow.
        """
        return False

    def _reason_not_to_solve(self, step: int, late: bool) -> str:
        """Return why there is to be no solve in `step`, or an empty string."""
        if late:
            return "no time was left to solve"
        if step in self._rejected_steps:
            return "the solver was rejected on purpose"
        return ""
