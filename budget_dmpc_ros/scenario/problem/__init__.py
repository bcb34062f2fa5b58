"""Builds the control problem of a scenario: its vehicles, constraints, margins and timetable."""
