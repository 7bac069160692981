"""Tests of what the estimators assume, and the warnings and notes that come of them.

They know a fit only by its moments and its far tails, so they serve all methods alike.
`checklist.py` lists them.
"""
