"""Samples of any number, reduced in one pass to a summary of bounded size."""
