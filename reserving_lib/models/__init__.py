"""A folder a model family, `parts` for what they share, and the registry."""
