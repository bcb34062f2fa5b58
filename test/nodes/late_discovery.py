"""`budget-dmpc`, with an sc3 that waits for the recorder for as long as it may. Forked nodes inherit it."""

from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.nodes.agent import AgentNode

is_recorded = AgentNode.is_recorded

if __name__ == "__main__":
    AgentNode.is_recorded = lambda node: node.agent.name != "sc3" and is_recorded(node)
    raise SystemExit(main())
