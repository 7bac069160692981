"""Correlation matrices, held as their roots.

A root is (entry, rank), and the correlation of two entries is the product of their rows. A row of
zeros stands for an entry that is uncorrelated with all others. The rank is at most the number of
samples, so a root of thousands of means fits in memory where their matrix would not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Directions with less variance than this are rounding noise.
NEGLIGIBLE = 1e-12


class Axes(NamedTuple):
    """The principal axes of a matrix, as (entry, axis), and its variance along each."""

    directions: np.ndarray
    variances: np.ndarray

    def root(self) -> np.ndarray:
        return self.directions * np.sqrt(self.variances)

    def whitening(self) -> np.ndarray:
        """(entry, axis): combinations of the entries that are uncorrelated, with variance 1."""
        return self.directions / np.sqrt(self.variances)

    def power_times(self, exponent: float, table: np.ndarray) -> np.ndarray:
        """A power of the matrix, without the directions in which nothing varies, times `table`."""
        return self.directions * self.variances**exponent @ (self.directions.T @ table)


def axes_of_matrix(matrix: np.ndarray, least: float = NEGLIGIBLE) -> Axes:
    variances, directions = np.linalg.eigh(matrix)
    return Axes(directions[:, variances > least], variances[variances > least])


def axes_of_root(root: np.ndarray, least: float = NEGLIGIBLE) -> Axes:
    if len(root) <= root.shape[1]:
        return axes_of_matrix(root @ root.T, least)
    # The smaller of the two products has the same variances, and noise in step with the largest.
    turn, variances = axes_of_matrix(root.T @ root, least)
    kept = variances > NEGLIGIBLE * variances.max(initial=0)
    return Axes(root @ (turn[:, kept] / np.sqrt(variances[kept])), variances[kept])


@dataclass(frozen=True, eq=False)
class Products:
    """The sums over some samples of the product of each two functions."""

    #: (function, function); or, while the samples are fewer, the (function, sample) terms.
    table: np.ndarray

    @classmethod
    def of(cls, terms: np.ndarray) -> "Products":
        return cls(terms if terms.shape[1] < len(terms) else terms @ terms.T)

    @property
    def _is_summed(self) -> bool:
        return self.table.shape[0] == self.table.shape[1]

    def _summed(self) -> np.ndarray:
        return self.table if self._is_summed else self.table @ self.table.T

    def __add__(self, other: "Products") -> "Products":
        if self._is_summed or other._is_summed:
            return Products(self._summed() + other._summed())
        return Products.of(np.hstack([self.table, other.table]))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Products":
        """Those of other functions, which a linear `change` makes along a table's last axis."""
        once = change(self.table.T).T
        return Products(change(once)) if self._is_summed else Products.of(once)

    def squares(self) -> np.ndarray:
        return (
            np.diag(self.table)
            if self._is_summed
            else np.einsum("ij,ij->i", self.table, self.table)
        )

    def normalised(self) -> tuple[Axes, np.ndarray]:
        """The axes of the functions' correlation; and their sizes, with inf in place of 0."""
        squares = self.squares()
        size = np.sqrt(np.where(squares > 0, squares, np.inf))[:, None]
        axes = (
            axes_of_matrix(self.table / size / size.T)
            if self._is_summed
            else axes_of_root(self.table / size)
        )
        # Rounding must not leave a trace in the row of a function that does not vary.
        return axes._replace(directions=axes.directions * np.isfinite(size)), size


def unit_rows(table: np.ndarray) -> np.ndarray:
    """From a root of a covariance, that of its correlation."""
    length = np.sqrt(np.einsum("ij,ij->i", table, table))[:, None]
    return table / np.where(length > 0, length, 1)


def as_root(covariance: np.ndarray) -> np.ndarray:
    """The root of the correlation that this matrix has."""
    return unit_rows(Products(covariance).normalised()[0].root())


def with_shared_part(
    root: np.ndarray, shares: np.ndarray, causes: np.ndarray | int = 0
) -> np.ndarray:
    """The root of errors whose signed `shares` have a cause in common, such as an uncertain mu.

    `root` is that of the rest, and `causes` numbers each entry's cause.
    """
    if not shares.any():
        return root
    # Those that are otherwise uncorrelated need a column of their own for the rest.
    alone = np.arange(len(root))[:, None] == np.flatnonzero(~root.any(axis=1) & (shares != 0))
    shared = shares[:, None] * (np.reshape(causes, (-1, 1)) == np.unique(causes))
    return np.hstack([np.sqrt(1 - shares**2)[:, None] * np.hstack([root, alone]), shared])
