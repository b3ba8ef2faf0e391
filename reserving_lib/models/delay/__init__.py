"""Parametric delay laws and policy frequencies (Bücher and Rosenstock 2022; Rosenstock 2024)."""
