"""Guidance for a reference that moves, when plans end at rest.

The first stages of a plan follow the reference. The rest brake along it at almost no cost: they are the fallback, and
are flown only by an agent that holds.
"""
