"""Reverse-time proportional hazards for reporting delays (Hiabu, Hofman and Pittarello)."""
