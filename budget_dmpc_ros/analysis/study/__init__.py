"""The reproduction of the paper's study: its runs, its terminal verification and the constants of its section 4."""
