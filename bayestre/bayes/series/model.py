"""The default NumPyro model. docs/bayesian.md states it in five lines."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from bayestre.bayes.densities import poisson_terms
from bayestre.bayes.series.data import (
    UNSEEN,
    Hyperprior,
    SeriesData,
    outcomes,
    prior_widths,
    probabilities,
    row_count,
)
from bayestre.bayes.series.modes import Modes


def series_model(data: SeriesData) -> None:
    """A hierarchical prior on the series of each tail, the bin counts, and the moments.

    Parameters
    ----------
    data
        From `series_data`.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> data = bayestre.bayes.series_data(forces, "hellmann-feynman")
    >>> import jax
    >>> from numpyro import handlers
    >>> with jax.enable_x64(True):
    ...     sites = handlers.trace(handlers.seed(bayestre.bayes.series_model, 0)).get_trace(data)
    >>> "mean" in sites
    True
    """
    index, value = {}, {}
    with numpyro.plate("row", row_count(data)):
        # How finely the series resolves the far tail, how large it is, how fast it converges, and
        # how much two symmetric tails differ.
        for name, grid in data.hyperprior._asdict().items():
            index[name] = numpyro.sample(f"{name}_index", dist.DiscreteUniform(0, len(grid) - 1))
            value[name] = numpyro.deterministic(name, jnp.asarray(grid)[index[name]])
        widths = prior_widths(data, value["size"], value["decay"], value["asymmetry"])
        series = numpyro.sample("series", dist.Normal(0, widths).to_event(1))

    probability = numpyro.deterministic("probability", probabilities(data, index["warp"], series))
    terms = poisson_terms(data, probability)
    # g does not rise far beyond the last samples.
    numpyro.factor("settled", terms[:, :UNSEEN].sum())
    numpyro.factor("count", terms[:, UNSEEN:].sum())

    noise = numpyro.sample("noise", dist.Normal(jnp.zeros(3)).to_event(1))
    for name, outcome in outcomes(data, index["warp"], series, noise).items():
        numpyro.deterministic(name, outcome)  # mean, variance, mu and coefficients


def whitened_model(data: SeriesData, modes: Modes) -> None:
    """The same posterior, in coordinates in which it is nearly uniform times standard normal.

    The data pin the first terms and leave the last ones to the prior, so neither a centred nor a
    non-centred form suits NUTS. Here the series is measured from its mode at each set of
    hyperparameters, and each set has slots in proportion to its approximate probability.
    """
    rows, size = jnp.arange(len(modes.slots)), len(data.width)
    with numpyro.plate("row", len(rows)):
        slot = numpyro.sample("slot", dist.DiscreteUniform(0, modes.slots.shape[1] - 1))
        z = numpyro.sample("whitened", dist.Normal(jnp.zeros(size)).to_event(1).mask(False))
    at = rows, jnp.asarray(modes.slots)[rows, slot]
    series = jnp.asarray(modes.mode)[at] + (jnp.asarray(modes.root)[at] @ z[..., None])[..., 0]
    numpyro.factor("volume", jnp.asarray(modes.log_volume - jnp.log(modes.slot_counts))[at].sum())
    indices = jnp.unravel_index(at[1], [len(grid) for grid in data.hyperprior])
    given = {f"{name}_index": i for name, i in zip(Hyperprior._fields, indices, strict=True)}
    handlers.condition(series_model, given | {"series": series})(data)
