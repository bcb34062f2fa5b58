"""State estimation: turns a sensor's messages into a state that the vehicle can truly be in.

Measurements come at 100 Hz or more, so states are kept as lists: on 13 numbers, NumPy's overhead exceeds the work.
"""
