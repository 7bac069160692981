"""The warnings and notes that come of testing what the estimators assume.

The tests themselves are array code in `core`, so that `core.estimate` makes them too. They know a
fit only by its moments, and so serve all methods alike.
`checklist.py` lists them.
"""
