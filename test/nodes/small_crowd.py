"""`budget-dmpc`, for which a few agents are a crowd: they connect as they meet, and get partial neighbour tables."""

from budget_dmpc_ros.certificate.membership import neighbourhood
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.nodes import agent_network

FEW = 3

if __name__ == "__main__":
    neighbourhood.MIN_LISTED_AGENTS = agent_network.MAX_PRECONNECTED_NEIGHBOURS = FEW
    raise SystemExit(main())
