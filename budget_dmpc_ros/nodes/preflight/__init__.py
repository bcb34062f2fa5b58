"""What a few seconds of a lab's topics say of it. It does no I/O, and judges the states with the pilot's own checks."""
