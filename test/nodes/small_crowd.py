"""`budget-dmpc`, to which a few agents are a crowd: they share an inbox, and each is sent part of the roster."""

from budget_dmpc_ros.certificate.membership import excerpts
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.nodes import mailbox

FEW = 3

if __name__ == "__main__":
    excerpts.FEWEST = mailbox.FEW_NEIGHBOURS = FEW
    raise SystemExit(main())
