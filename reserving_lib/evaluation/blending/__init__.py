"""The parts of `recommended`: its members, their weights, the tail, the range and the review."""
