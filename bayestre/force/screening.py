"""Testing a geometry by the sampled forces, where the force between the ions came from it.

Electrons screen the ions, so the sampled force opposes the ions' own and nearly cancels it. A
reordered or mirrored geometry has the run's energy, and if it is symmetric no torque either; but
there the two forces add up. `totals` and `ions` are (atom, 3), and `covariance` is the totals'.
"""

import numpy as np

# In errors.
_SIGNIFICANT = 2.0


def is_unscreened(totals: np.ndarray, covariance: np.ndarray, ions: np.ndarray) -> bool:
    """Whether the sampled force, along the ions' own, is surely less than half its size."""
    along = ions.ravel() / (np.sum(ions**2) or 1)
    share = (ions - totals).ravel() @ along
    error = np.sqrt(max(along @ covariance @ along, 0))
    return bool(ions.any() and abs(share) + _SIGNIFICANT * error < 0.5)


def is_mirrored(totals: np.ndarray, covariance: np.ndarray, ions: np.ndarray) -> bool:
    """Whether along some direction the electrons push the atoms the same way as the ions do."""
    products = (totals - ions).T @ ions
    normal = np.linalg.eigh(products + products.T)[1][:, -1]
    size = np.linalg.norm(ions @ normal)
    along = np.outer(ions @ normal, normal).ravel() / (size or 1)
    error = np.sqrt(max(along @ covariance @ along, 0))
    is_felt = size > max(error, 1e-6 * np.linalg.norm(ions))  # not so across a flat molecule
    return bool(is_felt and (totals - ions).ravel() @ along > _SIGNIFICANT * error)


def exchanged_atoms(
    totals: np.ndarray, covariance: np.ndarray, ions: np.ndarray
) -> tuple[int, int] | None:
    """Two atoms whose sampled forces fit each other's place better than their own."""
    count = len(ions)
    blocks = covariance.reshape(count, 3, count, 3)
    first, second = np.triu_indices(count, 1)
    of_ions = ions[first] - ions[second]
    size = np.linalg.norm(of_ions, axis=1)
    direction = of_ions / np.where(size > 0, size, np.inf)[:, None]
    of_electrons = np.sum((totals[first] - totals[second]) * direction, axis=1) - size
    of_difference = (
        blocks[first, :, first] + blocks[second, :, second] - 2 * blocks[first, :, second]
    )
    variance = np.einsum("px,pxy,py->p", direction, of_difference, direction)
    error = np.sqrt(np.maximum(variance, 0))
    # An exchange that would move the forces by less than their error does no harm.
    is_suspect = (of_electrons > _SIGNIFICANT * error) & (size > error)
    if not is_suspect.any():
        return None
    worst = np.argmax(np.where(is_suspect, of_electrons * size, 0))
    return int(first[worst]), int(second[worst])
