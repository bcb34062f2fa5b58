"""Poses that are streamed to an agent, and followed as one moving goal."""
