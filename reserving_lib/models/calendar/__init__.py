"""Daily reporting that follows the calendar (Crevecoeur 2020, chapter 2)."""
