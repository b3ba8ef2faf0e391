"""Occurrence and reporting by policy, fitted by EM (Crevecoeur 2020, section 4.2.1)."""
