"""What a vehicle can command: its set of inputs, and the wrench that delivers each."""
