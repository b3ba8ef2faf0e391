"""From stored fits to the booked reserve: weights, adjustments, the bridge and the range."""
