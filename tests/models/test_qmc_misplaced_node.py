import jax
import jax.numpy as jnp
import numpy as np
import pytest

from models.qmc import misplaced_node as model


def psi(electron, nucleus, node):
    offset = electron - nucleus
    r = jnp.sqrt(jnp.sum(offset**2, axis=-1))
    return (1 - (r - model.ECCENTRICITY * offset[..., 2]) / node) * jnp.exp(-(1 - 1 / node) * r)


def cartesian(radius, cosine):
    return np.stack([radius * np.sqrt(1 - cosine**2), 0 * radius, radius * cosine], axis=-1)


def quadrature(node):
    """Points and weights for averages over psi^2, exact for polynomials times its exponential."""
    rate = 2 * (1 - 1 / node)
    x, radial_weight = np.polynomial.laguerre.laggauss(12)
    cosines, angular_weight = np.polynomial.legendre.leggauss(8)
    radius, cosine = np.meshgrid(x / rate, cosines, indexing="ij")
    with jax.enable_x64(True):
        density = np.asarray(psi(cartesian(radius, cosine), 0, node)) ** 2
    weight = np.outer(radial_weight * np.exp(x), angular_weight) * radius**2 * density
    return radius, cosine, weight / weight.sum()


@pytest.fixture(scope="module")
def samples():
    return model.sample(1000, 1000)


def test_local_values_match_their_definitions_by_autodiff():
    node = 2.7

    def potential(electron, nucleus):
        return -1 / jnp.linalg.norm(electron - nucleus)

    def psi_dz(electron, nucleus, node):
        return jax.grad(psi, 1)(electron, nucleus, node)[2]

    def definitions(electron):
        args = (electron, jnp.zeros(3), node)

        def hamiltonian(f):
            return -jnp.trace(jax.hessian(f)(*args)) / 2 + potential(*args[:2]) * f(*args)

        energy = hamiltonian(psi) / psi(*args)
        force = -jax.grad(potential, 1)(*args[:2])[2]
        pulay = -2 * (energy - model.exact(node)["energy"]) * psi_dz(*args) / psi(*args)
        correction = -(hamiltonian(psi_dz) - energy * psi_dz(*args)) / psi(*args)
        return {
            "energy": energy,
            "force": force,
            "pulay_force": pulay,
            "zero_variance_force": force + correction,
            "total_force": force + correction + pulay,
        }

    rng = np.random.default_rng(0)
    radius, cosine = rng.uniform(0.1, 8, 30), rng.uniform(-1, 1, 30)
    with jax.enable_x64(True):
        expected = jax.device_get(jax.jit(jax.vmap(definitions))(cartesian(radius, cosine)))
    for name, values in model.local_values(radius, cosine, node).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("node", [1.5, 2.0, model.NODE, 5.0])
def test_exact_values_match_quadrature(node):
    radius, cosine, weight = quadrature(node)
    values = model.local_values(radius, cosine, node)
    means = {name: np.sum(weight * array) for name, array in values.items()}
    means["energy_variance"] = np.sum(weight * (values["energy"] - means["energy"]) ** 2)
    assert model.exact(node) == pytest.approx(means, abs=1e-11)


def test_the_true_node_gives_the_second_level_of_hydrogen():
    np.testing.assert_allclose(model.sample(2, 50, node=2)["energy"], -1 / 8)


def test_samples_give_the_exact_energy_within_five_errors(samples):
    exact, energy = model.exact(), samples["energy"]
    assert energy.shape == (1000, 1000)
    assert abs(energy.mean() - exact["energy"]) < 5 * np.sqrt(
        exact["energy_variance"] / energy.size
    )


@pytest.mark.parametrize("name", model.FORMS)
def test_tails_have_the_exponent_of_their_form_within_five_errors(samples, name):
    mu = 4 if model.FORMS[name] == "local-energy" else 2.5
    count = 200
    top = np.sort(np.abs(samples[name] - np.median(samples[name])), axis=None)[-count - 1 :]
    hill_index = np.mean(np.log(top[1:] / top[0]))
    assert hill_index * (mu - 1) == pytest.approx(1, abs=5 / np.sqrt(count))


def test_the_script_writes_samples_and_says_what_comes_next(tmp_path, capsys):
    path = tmp_path / "node.npz"
    model.main([str(path), "--walkers", "3", "--steps", "7", "--seed", "4"])
    with np.load(path) as written:
        np.testing.assert_equal(dict(written), model.sample(3, 7, seed=4))
    assert f"bayestre estimate {path} --column force" in capsys.readouterr().out


@pytest.mark.parametrize("option", [["--node", "1"], ["--node", "nan"], ["--steps", "0"]])
def test_the_script_refuses_bad_options(tmp_path, option):
    with pytest.raises(SystemExit, match="2"):
        model.main([str(tmp_path / "node.npz"), *option])
    assert not list(tmp_path.iterdir())
