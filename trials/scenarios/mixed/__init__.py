"""Seeded scenarios that combine features at random.

Agents cross a ring, through whatever stands in its middle, or change from one relative orbit to another. Each feature
has a chance of its own, so that features meet in ways that nobody chose.
"""
