"""Tests of what the estimators assume, and the warnings and notes that come of them.

None goes through a fit, so they serve the regression and the posterior alike.
"""
