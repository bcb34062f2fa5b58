"""`budget-dmpc` on the real rclpy, less the parts that Humble's lacks. Forked nodes inherit it."""

import sys

from rclpy.subscription import Subscription

from budget_dmpc_ros.cli.main import main

if __name__ == "__main__":
    if hasattr(Subscription, "get_publisher_count"):
        del Subscription.get_publisher_count
    sys.modules["rclpy.experimental"] = None
    raise SystemExit(main())
