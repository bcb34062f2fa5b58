"""Negotiating plans: the state machines of an agent and of the sync node. They do no I/O."""
