"""Reads triangles, in long or wide form, into one table of cells."""
