"""Reductions of a sample to the few thousand numbers that the estimators work on."""
