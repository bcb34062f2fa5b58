"""Routes round the keep-outs: roadmaps, shortest paths on them, and schedules for agents that share narrow places.

Routes only shape the cost, so nothing here is trusted.
"""
