"""The paper's study, computed afresh: its runs, its terminal verification and the constants of its section 4."""
