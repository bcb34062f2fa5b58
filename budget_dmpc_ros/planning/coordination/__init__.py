"""One agent finds routes for the whole fleet: the coordinator, and the searches that it can run."""
