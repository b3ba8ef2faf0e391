"""The development factors of a triangle, which the tails and the methods share."""
