"""Independent references: they share no geometry or dynamics with the code that they judge."""
