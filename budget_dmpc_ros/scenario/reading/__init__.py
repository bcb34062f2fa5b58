"""Reads a scenario file, with the meshes and classes that it names, and explains the errors in it."""
