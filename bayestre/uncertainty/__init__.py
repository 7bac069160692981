"""Errors of the estimator: bootstraps, the closed form, and serial correlation."""
