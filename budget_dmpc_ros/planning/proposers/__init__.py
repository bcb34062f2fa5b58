"""Proposers and their guidance: they choose an agent's target, and the budget that it asks for. None is trusted."""
