"""A run of samples, described by value and by time."""
