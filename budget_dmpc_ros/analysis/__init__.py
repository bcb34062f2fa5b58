"""What is done with a run afterwards: the audit, the report and the study of the paper."""
