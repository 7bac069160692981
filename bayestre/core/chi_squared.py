"""Wilson and Hilferty's rule: the cube root of a chi-squared or gamma variate is nearly normal."""

from typing import Any

Array = Any


def _cube_root_moments(relative_variance: Array) -> tuple[Array, Array]:
    ninth = relative_variance / 9
    return 1 - ninth, ninth**0.5


def significance(ratio: Array, freedom: Array) -> Array:
    """Chi-squared over its degrees of freedom, as a standard normal variate."""
    mean, deviation = _cube_root_moments(2 / freedom)
    return (ratio ** (1 / 3) - mean) / deviation


def gamma_cube_root(normal: Array, relative_variance: Array) -> Array:
    """The cube root of a gamma variate of mean 1. Mean and variance hold to 1% even at shape 1."""
    mean, deviation = _cube_root_moments(relative_variance)
    return mean + deviation * normal
