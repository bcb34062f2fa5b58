"""Other projects' conventions for states and commands, and what a relay does about silence. It does no I/O."""
