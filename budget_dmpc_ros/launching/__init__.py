"""Which processes a launch starts. It runs inside `ros2 launch`, whose Python has only what a stock ROS has."""
