"""The scenario file: its schema, its loading, and the formation that it describes."""
