"""Expressions of columns and of their means: as trees, and as the text that a user writes."""
