"""The record of a run: gathering its step records, writing and reading its folder, its summary, and its drawing.

A frame is the record of one step: the true states at its start, and every agent's packets.
"""
