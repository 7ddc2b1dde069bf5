"""Where to cut cells so that the next relaxation is tighter."""

import numpy as np

from edjax.exact.arrays import group_min
from edjax.exact.balance import Balance
from edjax.exact.cells import Cells

MOST_CUTS = 1500
QUARTERS = np.c_[[0.25, 0.5, 0.75]]


def cut_at(cells: Cells, dispatch: np.ndarray) -> Cells:
    """Cells whose outline has the true cost at a dispatch, and the true slope where convex."""
    for _ in range(2):  # at the valve points on either side, then within that arch
        output = dispatch[cells.unit]
        cell = np.flatnonzero((cells.low <= output) & (output <= cells.high))
        cells = cells.split(cell, output[None, cell])
    return cells


def cut_coarse(
    cells: Cells, balance: Balance, price: float, level: float, tolerance: float
) -> Cells:
    """Cut the cells of reduced cost below `level` that understate more than `tolerance`.

    Cutting only where the relaxation's dispatch lies would leave it free to move the same error
    to the next unit of the same kind.
    """
    most = len(cells.unit) + MOST_CUTS
    for _ in range(6):
        parabola, width = cells.parabola(), cells.high - cells.low
        reduced = (parabola[:, None] - price * balance.shares(cells)).min(axis=(1, 2))
        reduced -= group_min(reduced, cells.unit, cells.units)[cells.unit]
        middle = cells.low + width / 2
        true = np.where(cells.spans_arches(), cells.smooth(middle) + cells.amp, cells.cost(middle))
        error = true - np.minimum(parabola[:, 1], (parabola[:, 0] + parabola[:, 2]) / 2)
        coarse = np.flatnonzero((reduced <= level) & (error > tolerance))
        coarse = coarse[np.argsort((reduced - error)[coarse])[: max(most - len(width), 0) // 2]]
        if len(coarse) == 0:
            break
        cells = cells.split(coarse, middle[None, coarse])
    return cells
