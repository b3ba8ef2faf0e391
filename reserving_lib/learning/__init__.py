"""The one feature encoder, GLM solver, boosting loop and torch training loop."""
