"""Starts ROS in this process. Run as a program, this module only checks that ROS accepts its arguments."""

import re
import sys

import rclpy
from rclpy.signals import SignalHandlerOptions

from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.launching.graph import BAD_INPUT


def start_ros() -> None:
    """Initialise rclpy, without the signal handlers that would close the topics before a node's last act."""
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rclpy's own classes for these are private, and differ among distributions
        reason = re.sub(r",? at \S+:\d+", "", str(error))  # drop the place in rcl's source
        raise LaunchError(f"ROS cannot start with its arguments: {reason} ({type(error).__name__})") from None


if __name__ == "__main__":
    try:
        start_ros()
    except LaunchError as refusal:
        print(refusal)
        sys.exit(BAD_INPUT)
    rclpy.shutdown()
