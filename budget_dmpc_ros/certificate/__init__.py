"""Packets, reserves, budgets and the hard checks. Nothing here trusts an optimiser."""
