"""The choice of threshold and order, and checks of the tail form against the data."""
