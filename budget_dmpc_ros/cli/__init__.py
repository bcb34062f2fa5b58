"""The `budget-dmpc` command, one module a subcommand."""
