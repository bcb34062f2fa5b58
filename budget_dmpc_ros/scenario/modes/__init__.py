"""The terminal modes: all that differs by `controller.terminal`, in one place for each value."""
