"""The actuarial library."""
