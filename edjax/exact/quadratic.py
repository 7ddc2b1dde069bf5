"""Bounds on a quadratic form that treat each coordinate by itself."""

import numpy as np

from edjax.exact.arrays import EPS

LARGEST_FOR_EIGENVALUES = 800


def is_semidefinite(matrix: np.ndarray) -> bool:
    """Whether no eigenvalue is negative by more than rounding."""
    lift = 4 * EPS * len(matrix) * np.abs(np.diag(matrix)) + 1e-200
    try:
        np.linalg.cholesky(matrix + np.diag(lift))
    except np.linalg.LinAlgError:
        return False
    return True


def diagonal_below(matrix: np.ndarray, reach: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """A `d` with `x' matrix x >= sum(d x^2)` for every x that is zero where `reach` is.

    The bound is closest for the coordinates of longest reach. If the matrix is semidefinite, `d`
    stays above `floor`, which must not be positive.
    """
    diagonal, free = np.zeros(len(reach)), np.flatnonzero(reach > 0)
    matrix, weight, floor = matrix[np.ix_(free, free)], np.sqrt(reach[free]), floor[free]
    own = np.diag(matrix)
    coupling = matrix - np.diag(own)
    if not coupling.any():
        diagonal[free] = own
        return diagonal

    is_small = len(free) <= LARGEST_FOR_EIGENVALUES
    if is_small:
        typical = 2 * np.sqrt(coupling**2 @ weight**2) / weight
        bold = own - _cover(coupling, np.minimum(typical, np.abs(own) - floor / 2))
    else:
        bold = own - np.abs(coupling) @ weight / weight  # by Gershgorin's theorem
    too_low = bold < floor
    if too_low.any() and is_semidefinite(matrix):
        # Any mixture of two such diagonals is another.
        safe = own - _cover(coupling, own) if is_small else 0 * own
        safe *= safe.min() >= 0
        bold = safe + (bold - safe) * ((safe - floor)[too_low] / (safe - bold)[too_low]).min()
    diagonal[free] = bold
    return diagonal


def _cover(coupling: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """The least multiple of a diagonal that makes `coupling` semidefinite when added to it."""
    pattern = pattern + 1e-6 * np.abs(coupling).max(axis=1) + 1e-200
    root = np.sqrt(pattern)
    values = np.linalg.eigvalsh(coupling / root / root[:, None])
    return pattern * (8 * EPS * len(values) * np.abs(values).max() - values[0])
