"""What each step of `Rounds` returns, in the order of a sample. Each is a frozen value, and the next step's input.

`failures` lists every check that has failed in the sample so far. `certificate_state` is the agent's state after the
step.
"""

from typing import NamedTuple

from budget_dmpc_ros.certificate.acceptance import AcceptedPlan
from budget_dmpc_ros.certificate.induction import CertificateState
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.tracking import TrackingResult
from budget_dmpc_ros.geometry.vectors import Array

Failures = tuple[str, ...]


class CommittedShift(NamedTuple):
    """The trajectory that an agent will fly unless it finds a better one: its last plan, one sample later (its shift).

    The agent sends it to its neighbours in round 1.

    Attributes:
        bounding_sphere: Round the whole shift, (7,): centre, radius, and the shift's last position. It is empty if
            the terminal set gives none.
    """

    step: int
    shift: Plan
    bounding_sphere: Array
    certificate_state: CertificateState


class ShiftReview(NamedTuple):
    """What an agent concludes from its neighbours' trajectories: whether it may change its plan, and by how much.

    To *hold* is to keep the shift, which is the last plan one sample later. The *cap* is the largest safe change.

    Attributes:
        neighbour_shifts: The shifts, and the reserves between them.
        hold_reason: Why the agent must hold. It is empty if the agent may move.
        pair_caps: The cap that each neighbour sets, (n,), m.
        cap: The least of those, m. It is NaN if a neighbour is unaccounted for.
        written_off: The reachable tubes that stand for the shifts of written-off agents.
        is_backing_away: Whether the shift breaks an edge or a limit, and nobody relies on its chain of plans. The
            agent may then move whoever is silent.
    """

    step: int
    neighbour_shifts: NeighbourShifts
    hold_reason: str
    pair_caps: Array
    cap: float
    certificate_state: CertificateState
    failures: Failures
    written_off: WrittenOffTubes
    is_backing_away: bool


class BudgetAnnouncement(NamedTuple):
    """An agent's promise, sent in round 2, of how far at most its new plan will lie from its previous one.

    Attributes:
        budget: That distance ρ, in metres. It is measured from the shift, which is the last plan one sample later.
        offer: Under prioritised planning, the plan that the agent means to take.
    """

    review: ShiftReview
    budget: float
    failures: Failures
    offer: AcceptedPlan | None = None


class PlanDecision(NamedTuple):
    """The plan that an agent accepts and sends in round 3.

    Attributes:
        shift_reserve: The least slack that the previous plan keeps from the neighbours, beyond the room left for their
            changes. It is NaN if there is none to measure.
    """

    announcement: BudgetAnnouncement
    accepted: AcceptedPlan
    shift_reserve: float
    certificate_state: CertificateState
    failures: Failures

    @property
    def frozen_samples(self) -> int:
        """The number of samples after this one in which the agent commits to keep the accepted plan."""
        return self.certificate_state.frozen_until - self.announcement.review.step - 1


class PlanVerification(NamedTuple):
    """The result of an agent's check, after round 3, that its neighbours changed their plans no more than promised."""

    decision: PlanDecision
    certificate_state: CertificateState
    failures: Failures


class SampleConclusion(NamedTuple):
    """One agent's verdict on one sample, given as it commands its vehicle.

    Attributes:
        tracking: Whether the vehicle is on its plan.
        certificate_state: The state from which the next sample begins.
    """

    decision: PlanDecision
    tracking: TrackingResult
    certificate_state: CertificateState
    failures: Failures

    @property
    def certified(self) -> bool:
        """Whether every check of the sample passed."""
        return not self.failures
