"""Routes between orbits on their way between agents. The first agent finds them for all."""

import numpy as np

from budget_dmpc_ros.certificate.induction import Situation
from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import Mail
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.proposers.coasting import Coasting
from budget_dmpc_ros.planning.transfers.director import Director
from budget_dmpc_ros.planning.transfers.routes import Routes
from budget_dmpc_ros.protocol.surroundings import Surroundings

SHARE, MOST = 0.1, 1.0  # of a sample that searching may take, and s at most


class Transfers:
    """Carries routes from the first agent's `director` to an agent's `guidance`."""

    def __init__(self, guidance: Coasting, surroundings: Surroundings, director: Director | None) -> None:
        self._guidance = guidance
        self._surroundings = surroundings
        self.director = director

    def routes(self) -> Array:
        """Return what goes out with the agent's budget, for the others to follow."""
        return self.director.routes.packed() if self.director and self.director.routes else NO_VALUES

    def note(self) -> str:
        """Return what the operator should know of the last search, once."""
        return self.director.note() if self.director else ""

    def hear(self, mail: Mail) -> None:
        """Give the guidance the newest routes."""
        guidance = self._guidance
        if self.director:
            guidance.routes = self.director.routes
            return
        packets = (heard.budgets.get(0) for _, heard in sorted(mail.items(), reverse=True))
        offered = (p.routes for p in packets if p and p.routes.size and p.routes[0] <= p.step + MEMORY)
        values = next(offered, None)
        if values is not None and not (guidance.routes and guidance.routes.made >= values[0]):
            guidance.routes = Routes.unpacked(values, len(guidance.briefing.goals)) or guidance.routes

    def ponder(self, step: int, situation: Situation, goals: Array) -> None:
        """Do a sample's share of any search."""
        if director := self.director:
            if len(situation.others) == len(goals) - 1:
                objects = self._surroundings.objects(step, stages=1)
                seen = objects.states[:, 0] if objects else np.empty((0, STATE_SIZE))
                director.hear(step, np.concatenate([situation.shift.states[None], situation.others]), goals, seen)
            director.work(step, min(SHARE * self._guidance.briefing.sample_time, MOST))
