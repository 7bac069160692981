"""The paper's yx scale, in which a power-law tail is a polynomial, and its fit weights."""

from bayestre.core.namespace import Array


def yx_scale(log_ratio: Array, quantile: Array, mu: Array, delta: Array) -> tuple[Array, Array]:
    """x and y (eq. 30) of (..., tail, point) points, ``exp(log_ratio)`` thresholds far out."""
    xp = log_ratio.__array_namespace__()
    x = xp.exp(-delta[..., None] * log_ratio)
    return x, quantile * xp.exp((mu[..., None] - 1) * log_ratio)


def rank_weights(kind: str, mass: Array, rank: Array, gap: Array) -> Array:
    """The factor of the fit weights that depends on the ranks alone.

    For "hill" it is ``mass / log(q_next / q)`` (eq. 50), where the first central point is `gap`
    further in `rank`. That pins the fit to the sample at the threshold. For "none" it is the mass.
    """
    return mass / rank.__array_namespace__().log1p(gap / rank) if kind == "hill" else mass


def fit_weights(by_rank: Array, quantile: Array, y: Array) -> Array:
    """Eq. 42: the `rank_weights` times ``|A - A_c| ** (1 - mu)``, which is q / y."""
    return by_rank * quantile / y
