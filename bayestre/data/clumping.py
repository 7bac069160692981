"""How much serial correlation roughens a tail's histogram, which the tests of fit must allow."""

import numpy as np

from bayestre.data.blocks import Blocks, merged_rows

_STRETCHES = 512
# Roughness within this many of 1 / sqrt(stretches) is taken for noise.
_NOISE = 3.0


def clumping(blocks: Blocks | None, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Against log rank in one tail: by how much correlation roughens a histogram there.

    A walker that drifts fills neighbouring bins together, which leaves their ratio about as steady
    as for independent samples. One that sticks puts a clump in one bin, and may do so mostly far
    out. So this compares each bin with the next one in, stretch by stretch.
    """
    if blocks is None or blocks.is_sorted:
        return np.zeros(1), np.ones(1)
    filled = np.flatnonzero(blocks.shares > 0)[::-sign]
    stretch = max(len(blocks.in_order) // _STRETCHES, min(8, len(blocks.in_order)))
    mass = merged_rows(blocks.in_order, stretch)[:, filled]
    mass2 = blocks.mass2[filled]
    if len(filled) < 2:
        return np.zeros(1), np.ones(1)

    def dispersion(outer: np.ndarray, outer2: np.ndarray) -> np.ndarray:
        inner, inner2 = mass[:, 1:], mass2[1:]
        ratio = outer.sum(axis=0) / inner.sum(axis=0)
        return ((outer - ratio * inner) ** 2).sum(axis=0) / (outer2 + ratio**2 * inner2)

    times = dispersion(mass[:, :-1], mass2[:-1])
    # Far out a single clump fills several bins, and shows only against the run as a whole.
    beyond, beyond2 = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass2)[:-1]
    rare = beyond.sum(axis=0) ** 2 / beyond2 < len(mass) / 4
    alone = ((beyond - beyond.mean(axis=0)) ** 2).sum(axis=0) / beyond2
    times = np.where(rare, np.maximum(times, alone), times)
    log_rank = np.log(np.cumsum(blocks.shares[filled])[:-1])
    typical = np.exp(
        np.convolve(np.pad(np.log(np.maximum(times, 0.1)), 1, "edge"), np.ones(3) / 3, "valid")
    )
    return log_rank, np.where(typical > 1 + _NOISE / np.sqrt(len(mass)), typical, 1.0)
