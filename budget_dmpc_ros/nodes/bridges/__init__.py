"""Relays between an agent's topics and another project's: Basilisk's bridge, and PX4.

Only `relay`, `link` and the modules named `*_link` use ROS. The command line imports the others without it.
"""
