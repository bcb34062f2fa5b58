"""Fly a mission from a script: form a wedge, fly a quarter turn in it, and park in a triangle.

    budget-dmpc launch examples/mission.yaml --wait-for-client --rviz &
    python examples/mission.py

The run stays open for as long as the client does. On a testbed, call `formation.arm()` first.
"""

import math
import sys

from budget_dmpc_ros import BudgetDmpcError
from budget_dmpc_ros.client import FormationClient, Result

WEDGE = {
    "left": {"relative_to": "leader", "position": [-0.6, 0.6, 0]},
    "right": {"relative_to": "leader", "position": [-0.6, -0.6, 0]},
}
TRIANGLE = [{"position": [1.5, 1.5, 0]}, {"position": [0.5, 1.5, 0]}, {"position": [1.0, 0.6, 0]}]


def quarter_turn(radius: float, duration: float) -> list[dict]:
    """Return a left turn from the origin, which begins and ends at rest, and faces the way that it goes."""
    points = []
    for number in range(11):
        heading = math.pi / 4 * (1 - math.cos(math.pi * number / 10))
        point = {
            "time": duration * number / 10,
            "position": [radius * math.sin(heading), radius * (1 - math.cos(heading)), 0],
            "orientation_rpy_deg": [0, 0, math.degrees(heading)],
        }
        points.append(point)
    return points


def require_arrival(leg: str, result: Result) -> None:
    """Print how a leg has ended, and give up the mission unless that is an arrival."""
    print(f"{leg}: {result}", flush=True)
    if not result.arrived:
        sys.exit(1)


def main(namespace: str = "/") -> None:
    with FormationClient(namespace) as formation:
        require_arrival("wedge", formation.fly_formation(WEDGE))

        # The followers keep their goals, so they go where the leader goes.
        require_arrival("turn", formation.fly_to("leader", trajectory=quarter_turn(radius=1.0, duration=12.0)))

        result = formation.fly_formation(slots=TRIANGLE, wait=1.0)
        require_arrival("triangle", result)
        print(f"slots: {result.slots}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except BudgetDmpcError as error:
        sys.exit(f"error: {error}")
