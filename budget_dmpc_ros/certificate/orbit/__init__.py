"""The rules for plans that end on ellipses: exact paths, passive safety and the drift bound."""
