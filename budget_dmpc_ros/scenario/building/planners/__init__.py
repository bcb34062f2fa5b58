"""Builds the parts that propose plans, with one builder for each terminal mode.

These are apart from the modes themselves, so that an audit can read a scenario without importing an optimiser.
"""
