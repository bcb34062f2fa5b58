"""What is made of a run afterwards: its audit, its report, and the study of the paper."""
