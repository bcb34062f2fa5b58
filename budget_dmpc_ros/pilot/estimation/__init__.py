"""From what a sensor says to a state that can be true.

Measurements come at 100 Hz or more, so states are kept as lists: on 13 numbers, NumPy's overhead exceeds the work.
"""
