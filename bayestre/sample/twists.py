"""Twists, or any strata: parts of a run whose means differ by design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.sample.run import Sample
from bayestre.support.remarks import NOTE, WARNING, Kind

# A twist's level is the mean of its values with this share at each end pulled in.
_WINSORISED_SHARE = 0.005
# Twists whose average weights differ by more than this factor may be meant to count unequally.
_UNEVEN = 1.5

GROUPED_CHAINS = Kind("grouped-chains", NOTE, "each {count} chains in a row are one twist.")
TWIST_WEIGHTS = Kind(
    "twist-weights", NOTE, "each twist has one weight, which was taken as its multiplicity."
)
UNEVEN_TWISTS = Kind(
    "uneven-twists",
    WARNING,
    "the twists count equally, though their average weights differ by a factor of {ratio:.2g}.",
    "State their multiplicities, equal or not, with --strata-weights or strata=[...].",
)


def as_twists(sample: Sample, shares: Sequence[float] | None) -> Sample:
    """Give each twist its share of the weight, by default an equal one.

    The twists are those that the source states; or else its files, or else its chains.
    """
    lengths = sample.chain_lengths if sample.file_lengths is None else sample.file_lengths
    remarks = list(sample.remarks)
    if shares is not None and len(shares) != len(lengths):
        if sample.file_lengths is not None or len(lengths) % len(shares):
            raise InputError(
                f"there are {len(shares)} weights of strata for {len(lengths)} twists. Give one "
                "for each twist: those that the samples state, or else each file or each chain."
            )
        remarks.append(GROUPED_CHAINS(count=len(lengths) // len(shares)))
        lengths = lengths.reshape(len(shares), -1).sum(axis=1)
    if len(lengths) < 2:
        raise InputError("strata need several chains or files, one for each twist.")
    weights = np.ones(sample.count)
    if sample.weights is not None:
        weights = sample.weights / (sample.weights.max() or 1)
    totals = twist_sums(weights, lengths)
    if totals.min() <= 0:
        raise InputError("a twist has no positive total weight. Leave it out.")
    typical = totals / lengths
    if shares is None and np.ptp(typical) > 1e-9:
        # The weights of block averages count their samples, and say nothing of multiplicities.
        if np.allclose(weights, np.repeat(typical, lengths), 1e-9, 0) and not sample.is_averaged:
            shares = typical.tolist()
            remarks.append(TWIST_WEIGHTS())
        elif typical.max() > _UNEVEN * typical.min():
            remarks.append(UNEVEN_TWISTS(ratio=typical.max() / typical.min()))
    factors = np.divide(shares or 1, totals)
    is_even = sample.weights is None and np.ptp(factors) == 0
    new = None if is_even else weights * np.repeat(factors / factors.max(), lengths)
    return replace(sample, weights=new, twist_lengths=lengths, remarks=tuple(remarks))


def part_of(sample: Sample, is_kept: np.ndarray) -> Sample:
    """Some of the values, among which each twist has the share of the weight that it had."""
    part = sample.taken(is_kept)
    if sample.twist_lengths is None:
        return part
    weights = np.ones(sample.count) if sample.weights is None else sample.weights
    shares = twist_sums(weights, sample.twist_lengths).tolist()
    return as_twists(replace(part, file_lengths=part.twist_lengths), shares)


def weights_within(sample: Sample) -> np.ndarray:
    """Each weight over the average one of its twist."""
    weights, lengths = sample.weights, sample.twist_lengths
    assert weights is not None and lengths is not None
    return weights / np.repeat(twist_sums(weights, lengths) / lengths, lengths)


def twist_sums(terms: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.add.reduceat(terms, np.cumsum(lengths) - lengths)


def twist_offsets(
    values: np.ndarray, weights: np.ndarray | None, lengths: np.ndarray
) -> np.ndarray:
    """Each twist's mean, less that of them all."""
    weights = np.ones(len(values)) if weights is None else weights
    sums, totals = twist_sums(weights * values, lengths), twist_sums(weights, lengths)
    return sums / totals - sums.sum() / totals.sum()


class Halves(NamedTuple):
    """Sums over the earlier and the later half of each twist."""

    #: (twist, 2): of the weights; and (twist, 2, function), of the weighted functions.
    mass: np.ndarray
    sums: np.ndarray


def twist_labels(lengths: np.ndarray) -> np.ndarray:
    """For each value, twice the number of its twist, and 1 more if it lies in the later half."""
    sizes = np.column_stack([lengths // 2, lengths - lengths // 2]).ravel()
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


def levelling_shifts(halves: Halves) -> np.ndarray:
    """(twist, function): what to add, so that together the twists look like chains of one run.

    The shifts keep the overall mean. To take away each twist's level also takes away its noise,
    which would leave the variance and the correlation time too small. The contrast between a
    twist's two halves has as much noise and no level, so it is put in that place.
    """
    early, late = halves.mass.T[..., None]
    totals = early + late
    levels = halves.sums.sum(axis=1) / totals
    contrast = halves.sums[:, 0] - early * levels
    contrast /= np.sqrt(np.maximum(early * late, 1e-12 * totals**2))
    # The signs alternate, or the first halves would all be noisier than the second ones.
    shifts = contrast * (-1) ** np.arange(len(totals))[:, None] - levels
    return shifts - np.average(shifts, axis=0, weights=totals[:, 0])


def levelling(values: np.ndarray, weights: np.ndarray | None, lengths: np.ndarray) -> np.ndarray:
    """(twist,): the `levelling_shifts` of the values themselves."""
    weights = np.ones(len(values)) if weights is None else weights
    ends, starts = [_WINSORISED_SHARE, 1 - _WINSORISED_SHARE], np.cumsum(lengths) - lengths
    tamed = np.concatenate(
        [np.clip(v, *np.quantile(v, ends)) for v in np.split(values, starts[1:])]
    )
    labels = twist_labels(lengths)
    mass, sums = (np.bincount(labels, terms) for terms in (weights, weights * (tamed - tamed[0])))
    return levelling_shifts(Halves(mass.reshape(-1, 2), sums.reshape(-1, 2, 1)))[:, 0]


def levelled(sample: Sample) -> Sample:
    if (lengths := sample.twist_lengths) is None:
        return sample
    shifts = levelling(sample.values, sample.weights, lengths)
    return replace(sample, values=sample.values + np.repeat(shifts, lengths))
