"""What the models share. Nothing here is a model."""
