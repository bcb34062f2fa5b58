"""Every rule on which the word "certified" rests, as functions of frozen values. docs/guarantees.md is the argument.

Read `terms` for what is given, `rounds` for what an agent does with it in a sample, and `verdict` for how a step is
judged. `membership/` says which agents must be heard from, `orbit/` has the rules for plans that end on ellipses, and
`true_path/` tests the flight itself.

Nothing here knows of a scenario file, a solver, a clock or a network.
"""
