"""The regression and the integrals, as pure functions of arrays.

They take their operations from their arguments' array namespace. JAX maps them over replicas and
differentiates them, and NumPy runs the very same code once over the sample, with no compilation.
"""
