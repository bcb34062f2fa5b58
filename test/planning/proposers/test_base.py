"""The Proposer interface is all that an agent needs of its proposer."""

import numpy as np
from flights import HEAD_ON, flight

from budget_dmpc_ros.certificate.acceptance import Proposal
from budget_dmpc_ros.geometry.state import POSE, POSITION
from budget_dmpc_ros.geometry.vectors import NO_VALUES
from budget_dmpc_ros.planning.goals.report import GoalReport
from budget_dmpc_ros.planning.proposers.base import Proposer, ProposerReport, ProposerRequest
from budget_dmpc_ros.solver.attempt import SolveAttempt


class RammingProposer(Proposer):
    """A proposer with no goal, guidance or solver, which nudges each plan towards the origin."""

    def __init__(self):
        super().__init__(solver=None, rejected_steps=())

    def request(self, review, fleet):
        return ProposerRequest(np.inf)

    def propose(self, review, feasible_set, late):
        shift = review.neighbour_shifts.shift
        nudge = -0.04 * np.sign(shift.states[0, 0])
        inputs = shift.inputs.copy()
        inputs[0, 0] += nudge
        inputs[-1, 0] -= nudge
        proposal = Proposal(lambda states, _: np.abs(states[:, -1, 0]), wants_to_move=True, inputs=inputs)
        return proposal, SolveAttempt(inputs)

    def record_decision(self, decision):
        pass

    def restart(self):
        pass

    def report(self, conclusion, failure_reason, *, told_to_hold):
        end = conclusion.decision.accepted.plan.states[-1]
        return ProposerReport(arrived=False, stuck="", goal=GoalReport(end.take(POSE), NO_VALUES, NO_VALUES))


def test_proposers_without_a_goal_are_flown_and_kept_apart():
    def replace_proposers(fleet):
        for agent in fleet.agents:
            agent.negotiator.proposer = RammingProposer()

    run = flight(HEAD_ON, "steps=110", "world.mean_motion=0", prepare=replace_proposers)
    positions = run.states[..., POSITION]
    distances = np.linalg.norm(positions[:, 0] - positions[:, 1], axis=-1)
    assert run.summary["certified"]
    assert 0.7 <= distances.min() < 0.72 < distances[0]
