"""The names under which the first release documented the audit and the report."""
