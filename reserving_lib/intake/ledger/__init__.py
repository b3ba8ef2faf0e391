"""What the amounts of an extract mean, and where each unit of them went."""
