"""`budget-dmpc`, with a sync node that never relays that sc2's packet is implied, as if that came too late."""

import dataclasses

from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.protocol.barrier_server import BarrierServer

receive = BarrierServer.receive


def forget(barrier, arrival, now):
    return receive(barrier, dataclasses.replace(arrival, implied=arrival.implied and arrival.sender != "sc2"), now)


if __name__ == "__main__":
    BarrierServer.receive = forget
    raise SystemExit(main())
