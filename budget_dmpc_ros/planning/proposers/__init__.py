"""Where an agent wants to go, and what budget it asks for. It is not trusted."""
