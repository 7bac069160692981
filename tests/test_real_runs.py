"""A small part of the study on real molecules, and of the sampler behind it."""

import itertools

import numpy as np
import pytest

pytest.importorskip("pyscf")

import bayestre
from bayestre.studies.running import carry_out
from benchmarks import molecules, real_runs
from models.qmc import molecule

# One process compiles the sampler for all of them.
pytestmark = [pytest.mark.study, pytest.mark.xdist_group("molecules")]


def exact(name):
    atoms, kind, _ = molecules.MOLECULES[name]
    return molecule.exact(molecule.solve(atoms, kind == "pseudopotential"))


@pytest.mark.parametrize("name", ["H4", "LiH-guided", "H2O-pseudo"])
def test_plain_means_of_the_sampler_are_pyscfs(name):
    run, answers = molecules.run(name, 100, 500, [1]), exact(name)
    force = run.get("force_zv", run["force"])
    total = force + molecules.pulay_samples(run)
    pairs = [(run["energy"], answers["energy"])]
    for at in np.ndindex(answers["force"].shape):
        pairs += [(force[:, :, *at], answers["force"][at])]
        pairs += [(total[:, :, *at], answers["total_force"][at])]
    for values, answer in pairs:
        mean = real_runs.by_walkers(values, run.get("weight"))
        assert mean.value == pytest.approx(answer, abs=4.5 * mean.error)


def test_the_jastrow_function_has_every_cusp():
    """The local energy stays finite as an electron meets a nucleus, or one of the other spin."""
    system = molecule.system_of(molecule.solve(molecules.MOLECULES["LiH-jastrow"].atoms), True)
    rng = np.random.default_rng(0)
    electrons, (rows, duals) = rng.normal(size=(4, 3)), np.empty((2, 4, 2))

    def energy(place):
        electrons[0] = place
        molecule.refresh(system, electrons, rows, duals)
        return molecule.measure(system, rng, electrons, duals, np.empty((3, 2, 3)))[0]

    for place in (*system.positions, electrons[3]):
        assert energy(place + 1e-6) == pytest.approx(energy(place + 1e-5), abs=0.1)


def test_all_samplers_agree_on_the_jastrow_function():
    runs = [molecules.run("LiH-jastrow", 100, 500, [2], one) for one in molecule.SAMPLERS]
    first, *others = (real_runs.by_walkers(run["energy"], run.get("weight")) for run in runs)
    for other in others:
        assert other.value == pytest.approx(first.value, abs=4 * np.hypot(other.error, first.error))


def test_both_methods_cover_real_forces_raw_and_in_blocks():
    studies, runs = [], 24
    for name in ("H4", "LiH-guided"):

        def draw(place, name=name, answers=exact(name)):  # noqa: B008
            run = molecules.run(name, 30, 1000, [3, place.number])
            return real_runs.trial_of(name, run, answers, place.number, place.number)

        sizes = {"count": 30_000, "sets": runs // 2, "seed": 3}
        design = real_runs.design(name, draw, ["posterior", "blocks"], **sizes)
        studies.append(carry_out(design, workers=1))
    rows = {(r["term"], r["block"], r["method"]): r for r in real_runs.cells(studies)}
    slack = 350 * np.sqrt(0.95 * 0.05 / runs)  # 3.5 standard errors, in percent
    for (_, _, method), row in rows.items():
        if method in real_runs.OURS:
            assert row["within_2"] >= 95 - slack, row
        if method == "regression":
            assert row["warned"] <= 10 + 350 * np.sqrt(0.1 * 0.9 / runs), row
    # These medians are about 0.3 and 1.15, with standard errors of 0.03 and 0.05.
    assert rows["hellmann-feynman", 1, "regression"]["median_error"] < 0.5
    assert rows["pulay", 1, "regression"]["median_error"] < 1.35


def test_the_forces_of_sound_runs_seldom_draw_a_warning():
    columns = {"energy": "energy", "hellmann_feynman": "force", "log_derivative": "dlogpsi"}
    warned = 0
    for name, index in itertools.product(("H4", "LiH-guided"), range(3)):
        run = molecules.run(name, 30, 1000, [3, index])
        found = bayestre.forces(run, **columns, weights=run.get("weight"), errors="analytic")
        warned += bool(found.warnings)
    assert warned <= 3  # 0.6 expected of the 6


def test_the_rest_of_a_real_run_judges_its_pieces_as_the_exact_answer_does():
    force = molecules.run("H4", 300, 1000, [4])["force"][:, :, 0, 2]
    by_exact, by_rest = (
        bayestre.study(force, "hellmann-feynman", sets=60, exact=known, methods="analytic")
        for known in ({"mean": exact("H4")["force"][0, 2]}, None)
    )
    for level in (0.68, 0.95):
        difference = by_rest.coverage(level) - by_exact.coverage(level)
        assert abs(difference.item()) < 3 * np.sqrt(level * (1 - level) / 60)  # standard errors
