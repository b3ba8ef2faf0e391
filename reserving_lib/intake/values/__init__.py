"""What a cell holds: an amount, a date, a label, or the words of a header."""
