"""The run folder: gathering frames, writing and reading them, and the summary."""
