"""Terminal sets: where a plan must end, and what is flown from there."""
