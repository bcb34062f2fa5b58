"""The rules for plans that end on drift-free relative orbits, which are ellipses: `terminal: coast`.

`coasting` checks such plans along their exact paths, and for ever. `prioritised` is their budget scheme.

Passive safety keeps vehicles apart even if thrust is lost. It is one more edge between plans. `drift_bound` says what
it assumes of a real vehicle, `margins` what plans keep for that, and `passive_safety` tests it on the true states.
"""
