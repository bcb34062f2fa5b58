"""Staged faults. Each module builds a seeded flight, flies it, and reports what the true states show."""
