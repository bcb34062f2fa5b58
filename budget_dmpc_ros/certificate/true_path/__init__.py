"""The test of the user's own limits along the paths that the vehicles truly flew.

The record has each body's state at both ends of a step. `path` estimates the motion between them, with a bound on the
estimate's error, and `turning` does that for the attitude. `assumptions` says what they may assume of the plant.
`true_constraints` then tests every limit on those paths.
"""
