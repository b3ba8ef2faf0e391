"""From the booked reserve to the accounts: liabilities, their roll-forward and disclosures."""
