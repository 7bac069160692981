"""A digest against the same samples in memory."""

import numpy as np
import pytest

import bayestre
from bayestre.core.bins import clumping
from bayestre.core.correlation import correlation_time
from bayestre.digest import groups
from bayestre.sample.searching import bin_labels
from bayestre.sample.tally import sample_blocks
from benchmarks.digest_accuracy import disagreement, merged_digest
from benchmarks.families import FAMILIES, data_set
from benchmarks.problems import as_summary
from benchmarks.random_tails import autoregressive
from benchmarks.situations import student

pytestmark = pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning")

SETTING = {"errors": "analytic", "order": 4, "mlogq": 3.0}
FORM = bayestre.TailForm(4, symmetric=True)
COUNT = 200_000


def assert_agrees(digest, values, form, weights=None, **options):
    options = SETTING | options
    expected = bayestre.estimate(values, form, weights, **options)
    found = bayestre.estimate(digest, form, **options)
    shift, ratio = disagreement(found, expected)
    assert found.count == expected.count
    assert shift < 0.1  # errors
    assert ratio == pytest.approx(1, abs=0.05)


@pytest.mark.study
@pytest.mark.parametrize("name", FAMILIES)
def test_a_merged_digest_agrees_on_every_family(small_batches, name):
    values, weights, *_ = data_set(name, COUNT, 0)
    order = 6 if name == "h1.1+h2.1" else 4
    assert_agrees(merged_digest(values, weights), values, FAMILIES[name].form, weights, order=order)


def test_the_default_selection_agrees_at_the_real_batch_size(digest_of):
    values = data_set("hydrogen-force", 1_500_000, 0).values
    assert_agrees(digest_of(values), values, "hellmann-feynman", order=None, mlogq=None)


@pytest.mark.parametrize("change", [lambda x: x + 1e9, lambda x: x * 1e-60, lambda x: x.round(2)])
def test_far_tiny_and_rounded_values(small_batches, change):
    values = change(np.random.default_rng(1).standard_t(3, COUNT))
    assert_agrees(merged_digest(values, None), values, FORM)


def in_pieces_of_time(values, digest_of):
    digest = bayestre.Digest()
    for piece in np.array_split(values, 12, axis=1):
        digest.update(piece)
    return digest


def step_after_step(values, digest_of):
    return digest_of(values.T.ravel())


def in_groups_of_walkers(values, digest_of):
    return sum(map(digest_of, np.array_split(values, 5)))


@pytest.mark.parametrize("route", [in_pieces_of_time, step_after_step, in_groups_of_walkers])
@pytest.mark.parametrize("trend", [0, 0.4])
def test_the_order_of_feeding_changes_neither_error_nor_warnings(
    small_batches, digest_of, route, trend
):
    values = autoregressive(np.random.default_rng(0), (60, 5000), 0.9)
    values += np.linspace(0, trend, 5000)
    whole, fed = (bayestre.estimate(one, "light") for one in (values, route(values, digest_of)))
    expected, found = ({r.kind for r in one.remarks if r.is_warning} for one in (whole, fed))
    assert found == expected
    assert bool(found) == bool(trend)
    assert fed.mean.error == pytest.approx(whole.mean.error, rel=0.1)


def test_an_unrepresentative_start_does_no_harm(small_batches, digest_of):
    values = np.random.default_rng(2).standard_t(3, COUNT)
    # The first batch holds only the narrow middle, and the last only the tails.
    values = values[np.argsort(np.abs(values) // 0.5, kind="stable")]
    assert_agrees(digest_of(values), values, FORM, correlation="none")


def test_the_order_of_merging_does_not_matter(small_batches, digest_of):
    values = np.random.default_rng(3).standard_t(3, COUNT)
    a, b, c, d = map(digest_of, np.split(values, [50, 3000, 60_000]))
    first, *others = (
        bayestre.estimate(digest, FORM, **SETTING).to_dict()
        for digest in (a + b + c + d, (d + b) + (c + a), [c, a, d, b])
    )
    assert others == [first, first]


def test_hundreds_of_merges_do_not_blur(small_batches, digest_of):
    values = np.random.default_rng(4).standard_t(3, (200, 2000))
    assert_agrees(sum(map(digest_of, values)), values, FORM)


def hard_samples(rng):
    smooth = rng.standard_t(3, COUNT)
    return {
        "1e79": np.sign(smooth) * rng.random(COUNT) ** -15.0,
        "two far modes": smooth * 1e-3 + 1000 * (rng.random(COUNT) < 0.3),
        "drift": smooth + np.linspace(0, 1e4, COUNT),
        "clipped": np.clip(smooth, -2, 3),
        "stuck": np.where(np.arange(COUNT) // 200 == 400, 0.25, smooth),
        "bounded": rng.random(COUNT),
        "constant": np.full(COUNT, -7.5),
    }


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", hard_samples(np.random.default_rng(0)))
def test_groups_keep_extremes_moments_and_ranks(small_batches, name, weighted):
    rng = np.random.default_rng(5)
    values = hard_samples(rng)[name]
    weights = rng.lognormal(0, 1, COUNT) if weighted else None
    points = as_summary(merged_digest(values, weights), correlation="none").exact
    ordered = np.sort(values)
    assert points.size.sum() == pytest.approx(COUNT, abs=1e-6)
    assert np.array_equal(points.value[:4000], ordered[:4000])
    assert np.array_equal(points.value[-4000:], ordered[-4000:])
    assert np.all(points.low <= points.high)
    assert np.all(points.high[:-1] <= points.low[1:])

    mean = np.average(values, weights=weights)
    variance = np.average((values - mean) ** 2, weights=weights)
    assert np.average(points.value, weights=points.mass) == pytest.approx(mean, rel=1e-9)
    square = (points.value - mean) ** 2 + points.spread
    assert np.average(square, weights=points.mass) == pytest.approx(variance, rel=1e-8, abs=1e-20)

    gaps = np.flatnonzero(points.high[:-1] != points.low[1:]) + 1
    below = np.searchsorted(ordered, points.high[gaps - 1], side="right")
    miss = np.abs(np.cumsum(points.size)[gaps - 1] - below)
    # In standard errors of the count beyond the edge.
    assert np.all(miss <= 0.2 * np.sqrt(np.minimum(below, COUNT - below)))


def test_a_heavy_tie_stays_whole(small_batches):
    rng = np.random.default_rng(6)
    values = np.where(rng.random(COUNT) < 0.1, 0.3, rng.standard_t(3, COUNT))
    points = as_summary(merged_digest(values, None), correlation="none").exact
    tie = (points.low == 0.3) & (points.high == 0.3)
    assert points.size[tie].sum() == pytest.approx(np.sum(values == 0.3))


def test_the_sieve_counts_as_a_sort_would():
    values = np.random.default_rng(7).standard_t(1, 1 << 21) - 75
    points = groups.grouped_batch(values, None)
    ranks = np.searchsorted(np.sort(values), points.high, side="right")
    assert np.abs(np.cumsum(points.size) - ranks).max() <= 1
    assert len(points) < 100_000


def test_weights_of_any_size_and_of_zero(small_batches, digest_of):
    rng = np.random.default_rng(8)
    values, weights = rng.standard_t(3, COUNT), 1e250 * rng.random(COUNT)
    weights[:70_000], weights[70_000:140_000] = 0, weights[70_000:140_000] / 5
    assert_agrees(digest_of(values, weights), values, FORM, weights, correlation="none")


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_time_bins_are_those_of_a_search(scale):
    values = np.random.default_rng(9).standard_t(1, 100_000).round(3) * scale
    edges = np.sort(values[:73])
    assert np.array_equal(bin_labels(values, edges), np.searchsorted(edges, values))


def test_chains_and_steps_are_kept_across_updates(small_batches):
    values = np.random.default_rng(10).standard_t(3, (50, 2048))
    digest = bayestre.Digest()
    for start in range(0, 2048, 100):
        digest.update(values[:, start : start + 100])
    found = as_summary(digest).blocks
    expected = sample_blocks(bayestre.sample.run.as_sample(values), found.edges)
    signs = np.sign(np.arange(74) - 36.5)
    for name in ("by_chain", "by_step"):
        sums = [getattr(blocks, name) @ signs for blocks in (found, expected)]
        assert np.corrcoef(sums)[0, 1] > 0.98


def test_walkers_given_step_by_step_show_their_correlation(small_batches):
    chains = data_set("correlated-chains", COUNT, 1).values
    digest = bayestre.Digest()
    for steps in chains.T.reshape(-1, 100):
        digest.update(steps)

    def time(values):
        summary = as_summary(values)
        cells = summary.cells
        return correlation_time(summary.blocks, cells.mass, cells.arcsinh_middle)

    expected = time(chains)
    assert expected.value > 5
    # Four standard errors of the difference.
    assert time(digest).value == pytest.approx(expected.value, rel=6 * expected.relative_error)


def test_clumps_in_the_far_tail_survive_merging(small_batches, digest_of):
    values = np.random.default_rng(11).standard_t(3, (20, 2000)).repeat(10, axis=1)
    log_rank, times = clumping(as_summary(sum(map(digest_of, values))).blocks, (1,))
    far = (log_rank > np.log(2e-4)) & (log_rank < np.log(5e-3))
    assert np.median(times[far]) > 6  # 10, with a standard error of about 1


@pytest.mark.parametrize("count", [5000, 32_768, 200_000])
def test_the_run_is_cut_into_the_stretches_that_it_has_in_memory(small_batches, digest_of, count):
    """The correlation time would depend on them."""
    values = student(autoregressive(np.random.default_rng(4), (count,), 0.9))
    of_digest, in_memory = (as_summary(one).blocks for one in (digest_of(values), values))
    assert of_digest.in_order.shape == in_memory.in_order.shape
