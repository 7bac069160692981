"""The tail regression on a sample: the choice of setting, the fit, and its errors."""
