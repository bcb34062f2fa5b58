"""Plants, a faulty network and the one-process loop."""
