"""`budget-dmpc`, with a sync node whose deadlines in every third sample have passed when the first agent arrives."""

from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.protocol.barrier import Barrier

advance = Barrier.advance


def hurry(barrier, now):
    return advance(barrier, now + barrier.window * (barrier.step % 3 == 2))


if __name__ == "__main__":
    Barrier.advance = hurry
    raise SystemExit(main())
