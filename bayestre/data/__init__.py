"""Samples: reading them, and the one summary that every estimator works from."""
