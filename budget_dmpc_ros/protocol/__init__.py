"""The agent and barrier state machines. They do no I/O: packets and time in, packets and commands out."""
