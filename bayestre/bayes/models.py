"""The NumPyro models. Run them in float64, for example inside ``jax.enable_x64(True)``."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro import handlers

from bayestre.bayes.coefficient_prior import CoefficientPrior
from bayestre.bayes.counts import mu_shift_at, poisson_terms
from bayestre.bayes.explicit import (
    TailData,
    coefficients_at,
    explicit_probabilities,
    moments,
)
from bayestre.bayes.modes import Modes, about_mode
from bayestre.bayes.series import (
    MOST_EXPECTED,
    UNSEEN,
    Hyperprior,
    SeriesData,
    identity_of,
    outcomes,
    prior_widths,
    probabilities,
    rise_penalty,
    row_count,
    with_warps,
)
from bayestre.bayes.whitening import FAR_BINS, SeriesPrior, StandIn, Whitening, within_walls
from bayestre.core.numerics import Array, on_host
from bayestre.exceptions import InputError

# The continuous range of a hyperparameter reaches a little past the ends of its grid.
_WIDER, _WIDER_DECAY = 1.2, 0.015


class CorrelatedCounts(dist.Distribution):
    """Samples that come in clumps of `time`, whose number is Poisson's at this `rate`."""

    # Weights leave counts that are not whole numbers.
    support = dist.constraints.nonnegative
    pytree_data_fields = ("clumps", "time")

    def __init__(self, rate: Array, time: Array) -> None:
        self.clumps, self.time = dist.Poisson(rate, validate_args=False), time
        super().__init__(jnp.shape(rate))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.time * self.clumps.sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        return self.clumps.log_prob(value / self.time)


def tail_model(
    data: SeriesData, normal: StandIn, rough_mu: bool = False, observed: bool = True
) -> dict[str, Array]:
    """A hierarchical prior on the series of each tail, the bin counts, and the moments."""
    _require_float64()
    grids, rows, tails = data.hyperprior, row_count(data), len(data.sign)

    def scale(name: str, grid: Array) -> Array:
        return numpyro.sample(name, dist.LogUniform(grid.min() / _WIDER, grid.max() * _WIDER))

    with numpyro.plate("row", rows):
        # How finely the series resolves the far tail, how large it is, how fast it converges, and
        # how much two symmetric tails differ.
        warp, size = scale("warp", grids.warp), scale("size", grids.size)
        ends = grids.decay.min() - _WIDER_DECAY, grids.decay.max() + _WIDER_DECAY
        decay = numpyro.sample("decay", dist.Uniform(*ends))
        asymmetry = scale("asymmetry", grids.asymmetry) if rows < tails else jnp.ones(rows)
        variate = numpyro.sample("mu_variate", dist.Normal()) if rough_mu else jnp.zeros(rows)
    data = with_warps(data, jnp.broadcast_to(warp, (1, tails)))
    widths = prior_widths(data, size, decay, asymmetry)[:, :-1]
    whitening = Whitening(data, normal, widths, variate[:, None])
    series = numpyro.sample("series", SeriesPrior(widths, whitening))
    series, warp = jnp.column_stack([series, variate]), jnp.zeros(rows, int)
    # Data that are traced have no known bins, and keep their padding.
    is_known = on_host(data.exposure)
    bins = np.nonzero(data.exposure[:, UNSEEN:]) if is_known else ...
    numpyro.sample(
        "count",
        _counts(data, warp, series, bins),
        obs=data.time * data.counts[:, UNSEEN:][bins] if observed else None,
        infer={"identity": identity_of(data) if is_known else None},
    )
    return _outcomes(data, warp, series)


def _counts(data: SeriesData, warp: Array, series: Array, bins: Any = ...) -> dist.Distribution:
    probability = numpyro.deterministic("probability", probabilities(data, warp, series))
    expected = jnp.clip(probability * data.exposure, 1e-300, MOST_EXPECTED)
    return CorrelatedCounts(expected[:, UNSEEN:][bins], data.time)


def _outcomes(data: SeriesData, warp: Array, series: Array) -> dict[str, Array]:
    noise = numpyro.sample("noise", dist.Normal(jnp.zeros(3)).to_event(1))
    uniform = None
    if data.tapers is not None:
        of_tails = dist.Uniform(jnp.zeros(len(data.sign))).to_event(1)
        uniform = numpyro.sample("cut_off_variate", of_tails)
    found = outcomes(data, warp, series, noise, uniform)  # mean, variance, mu and coefficients
    return {name: numpyro.deterministic(name, value) for name, value in found.items()}


def series_model(data: SeriesData) -> None:
    """The default model with its hyperparameters on a grid.

    `bayestre.posterior` samples it in coordinates of its own. NumPyro's samplers need those of
    `posterior_model`, and do not mix on this one.

    Parameters
    ----------
    data
        From `series_data`.
    """
    index, value = {}, {}
    with numpyro.plate("row", row_count(data)):
        for name, grid in data.hyperprior._asdict().items():
            index[name] = numpyro.sample(f"{name}_index", dist.DiscreteUniform(0, len(grid) - 1))
            value[name] = numpyro.deterministic(name, jnp.asarray(grid)[index[name]])
        widths = prior_widths(data, value["size"], value["decay"], value["asymmetry"])
        series = numpyro.sample("series", dist.Normal(0, widths).to_event(1))
    numpyro.factor("settled", -rise_penalty(data, index["warp"], series).sum())
    counts = data.time * data.counts[:, UNSEEN:]
    numpyro.sample("count", _counts(data, index["warp"], series), obs=counts)
    _outcomes(data, index["warp"], series)


def whitened_grid_model(data: SeriesData, modes: Modes) -> None:
    """`series_model` in coordinates in which it is nearly uniform times standard normal.

    The series is measured from its mode at each set of hyperparameters, and each set has slots in
    proportion to its approximate probability. With the modes known beforehand, a gradient takes a
    small part of the time that one of `tail_model` does.
    """
    rows, tails, size = jnp.arange(len(modes.slots)), jnp.arange(len(data.sign)), len(data.width)
    with numpyro.plate("row", len(rows)):
        slot = numpyro.sample("slot", dist.DiscreteUniform(0, modes.slots.shape[1] - 1))
        z = numpyro.sample("whitened", dist.Normal(jnp.zeros(size)).to_event(1).mask(False))
    at = rows, jnp.asarray(modes.slots)[rows, slot]
    indices = jnp.unravel_index(at[1], [len(grid) for grid in data.hyperprior])
    root = jnp.asarray(modes.root)[at]
    own = jnp.asarray(data.basis)[:, :, :FAR_BINS][indices[0], tails][None]
    series = about_mode(data, jnp.asarray(modes.mode)[at], root, z)
    # The root is upper triangular, so the other coordinates leave mu's variate alone.
    series, log_volume = within_walls(
        data._replace(basis=own), series, root[:, :-1, :-1], z[:, :-1]
    )
    log_volume += jnp.asarray(modes.log_volume - jnp.log(modes.slot_counts))[at].sum()
    numpyro.factor("volume", log_volume)
    given = {f"{name}_index": i for name, i in zip(Hyperprior._fields, indices, strict=True)}
    handlers.condition(series_model, given | {"series": series})(data)


def _require_float64() -> None:
    if jnp.result_type(float) != jnp.float64:
        raise InputError("the model needs float64. Run it inside `with jax.enable_x64(True):`.")


def model(data: TailData, prior: dist.Distribution | None = None) -> None:
    """Priors on the tail coefficients, the likelihood of the bin counts, and the moments.

    Parameters
    ----------
    data
        From `tail_data`.
    prior
        As for `sample_coefficients`.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> from bayestre import bayes
    >>> data = bayes.tail_data(forces, "hellmann-feynman", order=2, mlogq=3)
    >>> import jax
    >>> from numpyro import handlers
    >>> with jax.enable_x64(True):
    ...     sites = handlers.trace(handlers.seed(bayes.model, 0)).get_trace(data)
    >>> "mean" in sites
    True
    """
    observe(data, sample_coefficients(data, prior))


def model_with_mu_error(data: TailData, prior: dist.Distribution | None = None) -> None:
    """The same, with the log-normal prior on mu's margin that the series model has."""
    variate = numpyro.sample("mu_variate", dist.Normal())
    shift = mu_shift_at(jnp.asarray(variate), data.mu_margin, data.mu_error)
    numpyro.deterministic("mu", data.exponents[:, 0] + shift)
    observe(data, sample_coefficients(data, prior), shift)


def sample_coefficients(data: TailData, prior: dist.Distribution | None = None) -> Array:
    """Within a model: sample c_n that meet the constraints.

    NumPyro's samplers keep to those that give no negative density. Draws from the prior do not.

    Parameters
    ----------
    data
        The model's argument.
    prior
        A NumPyro distribution of one number, for each coefficient in ``data.free``. Its parameters
        may be arrays that broadcast to the shape of ``data.free``. The default is very weak.

    Returns
    -------
    jax.Array
        (tail, n), dimensionless. Times ``data.units`` they are in the data's units.
    """
    _require_float64()
    return coefficients_at(data.region, numpyro.sample("whitened", CoefficientPrior(data, prior)))


def observe(data: TailData, coefficients: Array, mu_shift: Array = 0.0) -> None:
    """Within a model: add the likelihood, and the sites "mean", "variance" and "coefficients".

    The sites are in the data's units. A moment that the form leaves undefined is 0.

    Parameters
    ----------
    data
        The model's argument.
    coefficients
        From `sample_coefficients`.
    mu_shift
        It is added to the stated mu.
    """
    probability = numpyro.deterministic(
        "probability", explicit_probabilities(data, coefficients, mu_shift)
    )
    is_possible = (probability >= 0).all(where=data.exposure > 0)
    numpyro.factor(
        "count", jnp.where(is_possible, poisson_terms(data, probability).sum(), -jnp.inf)
    )
    noise = numpyro.sample("noise", dist.Normal(jnp.zeros(2)).to_event(1))
    mean, variance = moments(data, coefficients, noise, mu_shift)
    numpyro.deterministic("mean", mean)
    numpyro.deterministic("variance", variance)
    length = data.unit[0] * jnp.exp(data.log_threshold.mean())
    numpyro.deterministic("coefficients", coefficients * data.units * length**mu_shift)
