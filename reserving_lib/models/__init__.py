"""A folder a model family, the parts that they share, and the registry."""
