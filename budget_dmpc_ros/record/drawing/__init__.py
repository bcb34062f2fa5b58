"""What a viewer is shown of a formation, and what its goal tool asks for."""
