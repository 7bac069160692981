"""Coordinates in which NUTS finds the series nearly standard normal, whatever the hyperparameters.

The data pin the first terms and leave the last ones to the prior, so neither a centred nor a
non-centred form suits a sampler. Here the series is measured from its conditional mean, in units of
its conditional covariance, both for a Gaussian stand-in of the likelihood.

That leaves the empty bins of a weak tail. Each is a wall: the curve may lie any distance below it,
but the density falls as exp(-exp(log g)) above it, and a leapfrog step that lands there diverges.
One direction lowers the whole far tail, so that direction is squeezed to end at the first wall.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from numpyro import distributions as dist
from numpyro.distributions import constraints, transforms

from bayestre.bayes.modes import Modes, best_modes
from bayestre.bayes.series import SeriesData, rise_penalty, with_mu_shift
from bayestre.bayes.supports import SeenThrough
from bayestre.core.numerics import Array, pad

# A bin with fewer samples than the first is a wall. Where it expects the second, its likelihood
# has fallen by exp(-20) or more, which counts as 0.
_NEARLY_EMPTY, _CEILING = 2.5, 30.0
# Only so many bins, from the far end, can be that empty.
FAR_BINS = 20


class StandIn(NamedTuple):
    """The likelihood as normal observations of each bin's log count, taken at the best mode."""

    #: (tail, bin, node): each node's share of its bin.
    shares: Array
    #: (tail, bin): the precision, and what the series should add to the bin's log count.
    precision: Array
    target: Array


def stand_in(data: SeriesData, modes: Modes) -> StandIn:
    warp, series, _, _ = best_modes(data, modes)
    tails = np.arange(len(data.sign))
    parameters = with_mu_shift(data, series)[tails % len(series)]
    added = np.einsum("tbjp,tp->tbj", data.basis[warp[tails % len(series)], tails], parameters)
    logs = data.log_weight + added
    log_mass = np.logaddexp.reduce(logs, axis=-1)
    shares, rate = np.exp(logs - log_mass[..., None]), data.exposure * np.exp(log_mass)
    precision = np.maximum(rate, data.counts / 3)
    step = (data.counts - rate) / np.maximum(precision, 1e-300)
    return StandIn(shares, precision, (shares * added).sum(axis=-1) + step)


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def within_walls(data: SeriesData, series: Array, root: Array, z: Array) -> tuple[Array, Array]:
    """Squeeze a (row, parameter) `series` under each tail's walls, and give the log Jacobian.

    The series is a constant plus ``root @ z``, apart from its last entry, for mu, which stays as it
    is. `data` has one warp for each tail. Far from the walls nothing changes.
    """
    shape, log_volume = (len(series), len(data.sign) // len(series), -1), jnp.zeros(())
    far = np.s_[:, :FAR_BINS]
    data = data._replace(
        counts=data.counts[far],
        exposure=data.exposure[far],
        log_weight=data.log_weight[far],
        basis=data.basis[0][far],
    )
    is_wall = jnp.repeat((data.counts < _NEARLY_EMPTY) & (data.exposure > 0), 3).reshape(shape)
    log_exposure = jnp.log(jnp.where(data.exposure > 0, data.exposure, 1))[..., None]
    room = (np.log(_CEILING) - data.log_weight - log_exposure).reshape(shape)
    for tail in range(shape[1]):
        nodes, wall = data.basis.reshape(*shape, series.shape[-1])[:, tail], is_wall[:, tail]
        direction = _times(root.mT, _times(nodes.mT, 1.0 * wall)[:, :-1])
        direction /= jnp.linalg.norm(direction, axis=-1, keepdims=True)
        move = pad(_times(root, direction), 0, 1)
        along = (direction * z).sum(axis=-1, keepdims=True)
        rise = _times(nodes, move)
        slack = room[:, tail] - _times(nodes, with_mu_shift(data, series)) + along * rise
        # A wall that this direction hardly lowers is not chased far.
        least = jnp.where(slack > 0, 1e-3, 0.2 * abs(rise * wall).max(axis=-1, keepdims=True))
        bound = jnp.where(wall, slack / jnp.maximum(rise, least), 1e3).min(axis=-1, keepdims=True)
        change = -jax.nn.softplus(along - bound)
        z, series = z + change * direction, series + change * move
        log_volume += jax.nn.log_sigmoid(bound - along).sum()
    return series, log_volume


class Whitening(transforms.Transform):
    """From (row, term) coordinates to the series, at one set of hyperparameters."""

    domain = codomain = constraints.independent(constraints.real, 2)

    def __init__(self, data: SeriesData, normal: StandIn, widths: Array, variate: Array) -> None:
        """`data` has one warp for each tail. `widths` is (row, term), and `variate` (row, 1)."""
        self.parts = data, normal, widths, variate

    #: The last argument and its outcome. NumPyro asks for the value and the Jacobian in turn.
    _last: tuple[Array, tuple[Array, Array]] | None = None

    def _remembered(self, z: Array) -> tuple[Array, Array]:
        if z.ndim > 2:
            return jax.vmap(self._remembered)(z)
        if self._last is None or self._last[0] is not z:
            self._last = z, self._mapped(z)
        return self._last[1]

    def _mapped(self, z: Array) -> tuple[Array, Array]:
        """The series, and the log of the map's Jacobian determinant."""
        (data, normal, widths, variate), (rows, terms) = self.parts, z.shape
        design = (
            (normal.shares[..., None] * data.basis[0]).sum(axis=-2).reshape(rows, -1, terms + 1)
        )
        target = normal.target.reshape(rows, -1) - design[..., -1] * with_mu_shift(data, variate)
        design = design[..., :-1] * widths[:, None, :]
        weighted, identity = design.mT * normal.precision.reshape(rows, 1, -1), jnp.eye(terms)
        factor = jnp.linalg.cholesky(weighted @ design + identity)
        inverse = solve_triangular(factor, jnp.broadcast_to(identity, factor.shape), lower=True)
        root = widths[..., None] * inverse.mT
        series = _times(root, z + _times(inverse, _times(weighted, target)))
        series, log_volume = within_walls(data, jnp.concat([series, variate], axis=-1), root, z)
        return series[:, :-1], log_volume + jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()

    def __call__(self, z: Array) -> Array:
        return self._remembered(z)[0]

    def log_abs_det_jacobian(self, z: Array, series: Array, intermediates: Any = None) -> Array:
        return self._remembered(z)[1]

    def _inverse(self, series: Array) -> Array:
        """By Newton's method. Only a start at given values needs it."""
        if series.ndim > 2:
            return jax.vmap(self._inverse)(series)

        def improve(_: int, z: Array) -> Array:
            slopes = jax.jacfwd(self)(z).reshape(z.size, z.size)
            return z + jnp.linalg.solve(slopes, (series - self(z)).reshape(-1)).reshape(z.shape)

        return jax.lax.fori_loop(0, 8, improve, jnp.zeros_like(series))

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.parts,), (("parts",), {})

    def __eq__(self, other: object) -> bool:
        return self is other


class SeriesPrior(dist.Independent):
    """Normal (row, term) coefficients, which samplers see through a `Whitening`.

    The density has the `rise_penalty` too. Draws leave it out, as they would a factor.
    """

    pytree_data_fields = ("whitening",)

    def __init__(self, widths: Array, whitening: Whitening) -> None:
        self.whitening = whitening
        super().__init__(dist.Normal(0, widths), 2)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return SeenThrough(self.whitening)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        data, _, _, variate = self.whitening.parts
        series = jnp.concat([value, jnp.broadcast_to(variate, value[..., :1].shape)], axis=-1)
        penalty = rise_penalty(data, jnp.zeros(len(variate), int), series)
        return super().log_prob(value) - penalty.sum(axis=-1)
