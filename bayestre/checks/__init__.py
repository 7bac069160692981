"""Tests of what the estimators assume, and the warnings and notes that come of them."""
