"""More means than samples, whose correlation is held as a root of few columns."""

import pickle

import numpy as np
import pytest

import bayestre
from bayestre.joint import memory
from bayestre.results import sources
from bayestre.sample.roots import Products

RNG = np.random.default_rng(0)
ATOMS, COUNT = 20, 60
RUN = {name: RNG.normal(size=(1, COUNT, ATOMS, 3)) for name in ("force", "dlogpsi")}
RUN["energy"] = RNG.normal(size=(1, COUNT))
OPTIONS = {"form": "light", "correlation": "none"}


def test_the_covariance_of_more_means_than_samples_is_the_sample_covariance():
    rows = RNG.normal(size=(50, 30)) + RNG.normal(size=30)
    found = bayestre.estimate_many(dict(enumerate(rows)), **OPTIONS)
    (source,) = found["0"].mean.parts
    assert source.root.shape == (100, 29)  # means and variances, by one less than the samples
    np.testing.assert_allclose(found.covariance(), np.cov(rows) / 30, atol=1e-4)


@pytest.mark.parametrize("shape", [(4, 100, 21), (4, 30, 70)])
def test_rounding_does_not_move_the_covariance_of_a_short_run(shape):
    values = np.random.default_rng(1).normal(size=shape)
    values[:, 1:] += values[:, :-1]
    usual, scaled = (bayestre.estimate_many(k * values, "light").covariance() for k in (1, 27.211))
    np.testing.assert_allclose(scaled / 27.211**2, usual, atol=1e-4 * usual.max())


@pytest.mark.parametrize("pieces", [(2, 3), (2, 5), (4, 9), (9, 8)])
def test_products_add_up_whether_or_not_they_are_summed(pieces):
    terms = [RNG.normal(size=(7, count)) for count in pieces]
    total = (Products.of(terms[0]) + Products.of(terms[1])).mapped(lambda table: table[:, :6] * 2)
    axes, size = total.normalised()
    whole, root = 2 * np.hstack(terms)[:6], axes.root() * size
    np.testing.assert_allclose(root @ root.T, whole @ whole.T, atol=1e-10)


def test_sum_rules_in_blocks_keep_short_parts_and_every_correlation(monkeypatch, tmp_path):
    whole = bayestre.forces(RUN, sum_rules="translation", **OPTIONS)
    monkeypatch.setattr(sources, "_AT_ONCE", 7)
    found = bayestre.forces(RUN, sum_rules="translation", **OPTIONS)
    np.testing.assert_allclose(found.covariance(), whole.covariance(), atol=1e-12)
    assert sum(len(entries) for entries, _ in found.forces[0].parts.values()) < 10

    found.save(tmp_path / "forces.nc")
    for copy in (found, pickle.loads(pickle.dumps(found)), bayestre.load(tmp_path / "forces.nc")):
        first = copy.forces[0]
        assert sum(copy.forces[::3]).error < 1e-6 * first.error
        assert (first - first.hellmann_feynman - found.forces[0].pulay).error < 1e-6 * first.error


def test_too_many_means_are_refused_before_any_is_fitted(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_TRIED", 0)
    without_samples = memory.needed_memory(["light"] * 181, 0, moments=1, outputs=3 * ATOMS)
    monkeypatch.setattr(memory, "available_memory", lambda: without_samples)
    with monkeypatch.context() as patch:
        patch.delattr("bayestre.joint.fitting._Fitter.fit_level")
        with pytest.raises(bayestre.InputError, match=r"181 means .* GB are free.*index"):
            bayestre.forces(RUN, **OPTIONS)
    assert len(bayestre.forces(RUN, index="0,:", **OPTIONS).forces) == 3


def test_far_too_many_atoms_are_refused_before_their_samples_are_read(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_TRIED", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 2e6)
    monkeypatch.delattr("bayestre.run.run.Run.table")
    with pytest.raises(bayestre.InputError, match="181 means"):
        bayestre.forces(RUN, **OPTIONS)


def test_a_thousand_atoms_of_a_thousand_samples_are_within_the_limit_of_4_gb():
    forms = [bayestre.TailForm(2.5)] * 6000 + ["light"] * 3001
    assert 1e9 < memory.needed_memory(forms, 1000, moments=1, outputs=3000) < 3e9
