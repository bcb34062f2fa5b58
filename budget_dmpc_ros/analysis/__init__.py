"""The analysis of recorded runs: the audit, the HTML report, and the reproduction of the paper's study."""
