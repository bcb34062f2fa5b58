"""ROS 2 nodes: thin adapters around the protocol."""
