"""Listens to a lab's topics for a few seconds, and judges the states with the pilot's own checks.

Only `listener` uses ROS. The command line imports the other modules without it.
"""
