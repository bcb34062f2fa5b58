"""The directors of phases, which tell the whole fleet when one begins and who takes which slot."""
