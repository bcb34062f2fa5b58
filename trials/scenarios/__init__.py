"""Scenarios, generated from seeds or read from `cases/`. Nothing here flies one."""
