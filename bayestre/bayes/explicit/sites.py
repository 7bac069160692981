"""The explicit NumPyro model. Run it in float64, for example inside ``jax.enable_x64(True)``."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from bayestre.bayes.densities import mu_shift_at, poisson_terms
from bayestre.bayes.explicit.data import (
    TailData,
    coefficients_at,
    default_log_prior,
    moments,
    probabilities,
)
from bayestre.core.namespace import Array
from bayestre.exceptions import InputError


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
    """Within a model: sample c_n that meet the constraints and give no negative density.

    Parameters
    ----------
    data
        The model's argument.
    prior
        A NumPyro distribution of one number, for each coefficient in ``data.free``. Its parameters
        may be arrays of shape (n,) or (tail, n). The default is very weak.

    Returns
    -------
    jax.Array
        (tail, n), dimensionless. Times ``data.units`` they are in the data's units.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> from bayestre import bayes
    >>> data = bayes.tail_data(forces, "hellmann-feynman", order=2, mlogq=3)
    >>> import jax
    >>> from numpyro import handlers
    >>> def model(data):
    ...     bayes.observe(data, bayes.sample_coefficients(data))
    >>> with jax.enable_x64(True):
    ...     sites = handlers.trace(handlers.seed(model, 0)).get_trace(data)
    >>> "mean" in sites
    True
    """
    if not jax.config.read("jax_enable_x64"):
        raise InputError("the model needs float64. Run it inside `with jax.enable_x64(True):`.")
    region = jax.tree.map(jnp.asarray, data.region)
    # Only padding keeps this normal density; the coefficients' own prior follows.
    z = numpyro.sample(
        "whitened", dist.Normal(jnp.zeros(len(region.active))).mask(~region.active).to_event(1)
    )
    # Every ray from the origin is squeezed into the stretch before its first wall. A sampler then
    # never meets one, and a posterior far from the walls is left as it is.
    reach = jnp.maximum(jnp.max(region.walls @ z), 1e-6)
    squeeze = jnp.tanh(reach) / reach
    log_slope = -2 * (jnp.logaddexp(reach, -reach) - jnp.log(2))
    numpyro.factor("volume", (region.active.sum() - 1) * jnp.log(squeeze) + log_slope)
    coefficients = coefficients_at(region, squeeze * z)

    if prior is None:
        numpyro.factor("prior", default_log_prior(data, coefficients))
    else:
        numpyro.factor("prior", _log_prior(data, coefficients, prior))
    return coefficients


def _log_prior(data: TailData, coefficients: Array, prior: dist.Distribution) -> Array:
    if prior.event_shape:
        raise InputError(
            "the prior must describe one coefficient; give it array parameters to vary it."
        )
    harmless = prior.support.feasible_like(coefficients)
    log_prior = prior.log_prob(jnp.where(data.free, coefficients, harmless))
    log_prior = jnp.where(prior.support(coefficients), log_prior, -jnp.inf)
    return jnp.where(data.free, log_prior, 0).sum()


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

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> from bayestre import bayes
    >>> data = bayes.tail_data(forces, "hellmann-feynman", order=2, mlogq=3)
    >>> import jax
    >>> from numpyro import handlers
    >>> def model(data):
    ...     bayes.observe(data, bayes.sample_coefficients(data))
    >>> with jax.enable_x64(True):
    ...     sites = handlers.trace(handlers.seed(model, 0)).get_trace(data)
    >>> "mean" in sites
    True
    """
    probability = numpyro.deterministic("probability", probabilities(data, coefficients, mu_shift))
    numpyro.factor("count", poisson_terms(data, probability).sum())
    noise = numpyro.sample("noise", dist.Normal(jnp.zeros(2)).to_event(1))
    mean, variance = moments(data, coefficients, noise, mu_shift)
    numpyro.deterministic("mean", mean)
    numpyro.deterministic("variance", variance)
    length = data.unit[0] * jnp.exp(data.log_threshold.mean())
    numpyro.deterministic("coefficients", coefficients * data.units * length**mu_shift)
