"""The drawing of a formation for rviz and other viewers, and the goals that rviz's goal tool asks for."""
