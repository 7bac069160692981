"""The paper's yx scale, in which a power-law tail is a polynomial, and its fit weights."""

from bayestre.core.namespace import Array


def yx_scale(log_ratio: Array, quantile: Array, mu: Array, delta: Array) -> tuple[Array, Array]:
    """x and y (eq. 30) of (..., tail, point) points, ``exp(log_ratio)`` thresholds far out."""
    xp = log_ratio.__array_namespace__()
    x = xp.exp(-delta[..., None] * log_ratio)
    return x, quantile * xp.exp((mu[..., None] - 1) * log_ratio)


def hill_weights(mass: Array, rank: Array, gap: Array) -> Array:
    """``mass / log(q_next / q)`` (eq. 50). The first central point is `gap` further in `rank`."""
    return mass / rank.__array_namespace__().log1p(gap / rank)


def fit_weights(hill: Array, quantile: Array, y: Array) -> Array:
    """Eq. 42: Hill's weight times ``|A - A_c| ** (1 - mu)``, which is q / y."""
    return hill * quantile / y
