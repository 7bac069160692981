"""The idea of bayestre in plain NumPyro: priors on the c_n, with the symmetry imposed.

Beyond a threshold, each tail has the density ``sum_n c_n u ** -(mu + n * delta)`` at the distance
u from the median. The samples must be independent, and the order and the threshold are your choice.
The median is taken as exact. At a low order its error matters, and `bayestre.posterior` adds it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value


class Binned(NamedTuple):
    """Distances are from the `centre`, in the `unit` in which the thresholds lie near 1."""

    centre: float
    unit: float
    #: (tail, bin): the left tail and the right, from the threshold outwards.
    inner_edges: np.ndarray
    counts: np.ndarray
    #: The signed distances of the samples between the thresholds.
    bulk: np.ndarray


def binned(values: np.ndarray, mlogq: float) -> Binned:
    """Each tail holds the share exp(-mlogq) of the samples, in ever emptier bins down to three."""
    centre = float(np.median(values))
    shares = np.exp(-np.arange(mlogq, np.log(len(values) / 3), 0.25))
    distances = np.outer([-1, 1], values - centre)
    edges = np.quantile(distances, 1 - shares, axis=1).T
    beyond = (distances[:, None] > edges[..., None]).sum(axis=-1)
    bulk = distances[1, (distances <= edges[:, :1]).all(axis=0)]
    unit = float(edges[:, 0].mean())
    return Binned(centre, unit, edges / unit, -np.diff(beyond, append=0), bulk / unit)


def model(data: Binned, mu: float, delta: float, order: int) -> None:
    total = int(data.counts.sum()) + len(data.bulk)
    share = data.counts.sum() / 2 / total
    exponents = mu + delta * np.arange(order + 1)

    # The prior, in units of a tail's share. The symmetry: both tails have one c_0.
    leading = numpyro.sample("c_0", dist.HalfNormal(100))
    higher = numpyro.sample("c_n", dist.Normal(0, 1000).expand([2, order]).to_event(2))
    c = share * jnp.column_stack([jnp.full(2, leading), higher])
    numpyro.deterministic("coefficients", c * data.unit ** (exponents - 1))

    def beyond(edges: np.ndarray, power: int) -> jax.Array:
        """(tail, edge): the integral of u ** power times the density, from each edge outwards."""
        slopes = exponents - 1 - power
        return (c[:, None] * edges[..., None] ** -slopes / slopes).sum(axis=-1)

    # The likelihood. What the tails leave of the probability is the bulk's.
    in_bins = -jnp.diff(beyond(data.inner_edges, 0), append=0)
    in_bulk = 1 - in_bins.sum()
    counts = dist.Multinomial(total, jnp.append(in_bins, in_bulk), validate_args=False)
    numpyro.sample("count", counts, obs=np.append(data.counts, len(data.bulk)))

    # The paper's integrals. The bulk adds its own moments, with their sampling errors.
    powers = [data.bulk, data.bulk**2]
    of_bulk = dist.MultivariateNormal(np.mean(powers, axis=1), np.cov(powers) / len(data.bulk))
    first, second = in_bulk * numpyro.sample("bulk", of_bulk)
    left, right = beyond(data.inner_edges[:, :1], 1)[:, 0]
    mean = first + right - left
    numpyro.deterministic("mean", data.centre + data.unit * mean)
    if mu > 3:
        square = second + beyond(data.inner_edges[:, :1], 2).sum()
        numpyro.deterministic("variance", data.unit**2 * (square - mean**2))


def sample(
    values: np.ndarray, mu: float, delta: float, order: int, mlogq: float, seed: int = 0
) -> MCMC:
    """For mu > 2. NUTS starts from a pure power law, since a negative density is impossible."""
    start = init_to_value(values={"c_0": mu - 1, "c_n": np.zeros((2, order))})
    kernel = NUTS(model, dense_mass=True, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(seed), binned(values, mlogq), mu, delta, order)
    return mcmc


if __name__ == "__main__":
    import bayestre

    jax.config.update("jax_enable_x64", True)
    forces = bayestre.generate("hydrogen-force", 10**5)
    sample(forces, mu=2.5, delta=0.5, order=2, mlogq=3).print_summary(exclude_deterministic=False)
