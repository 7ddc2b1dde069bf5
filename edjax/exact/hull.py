"""Convex hulls of the units' costs, and the cheapest way for them to share a total."""

from typing import NamedTuple, Self

import numpy as np

from edjax.exact.arrays import run_starts, take
from edjax.exact.lines import Lines


def lower_hull(group: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the points on each group's lower hull. Points come sorted by group and x."""
    begins = run_starts(group) | run_starts(x)
    run = begins.cumsum() - 1
    index = np.flatnonzero(y == np.minimum.reduceat(y, np.flatnonzero(begins))[run])
    index = index[run_starts(run[index])]
    while True:
        dx, dy, same = np.diff(x[index]), np.diff(y[index]), np.diff(group[index]) == 0
        above = same[:-1] & same[1:] & (dy[:-1] * dx[1:] >= dy[1:] * dx[:-1])
        if not above.any():
            return index
        index = np.delete(index, 1 + np.flatnonzero(above))


class Edges(NamedTuple):
    unit: np.ndarray
    width: np.ndarray
    slope: np.ndarray


class Hull(NamedTuple):
    """A merit order: each unit starts at its least share, and edges fill in order of slope."""

    least: np.ndarray
    edges: Edges

    @classmethod
    def of(cls, lines: Lines, unit: np.ndarray) -> Self:
        x = np.c_[lines.left, lines.right].ravel()
        y = np.c_[lines.value, lines.at(lines.right)].ravel()
        unit = unit.repeat(2)
        order = np.lexsort((x, unit))
        index = order[lower_hull(unit[order], x[order], y[order])]
        unit, x, y = unit[index], x[index], y[index]
        same = np.diff(unit) == 0
        width = np.diff(x)[same]
        edges = Edges(unit[1:][same], width, np.diff(y)[same] / width)
        return cls(x[run_starts(unit)], take(edges, np.argsort(edges.slope, kind="stable")))

    def only(self, kept: np.ndarray) -> "Hull":
        """The hull with no share for the units that are not kept."""
        return Hull(self.least * kept, take(self.edges, kept[self.edges.unit]))

    def totals(self) -> np.ndarray:
        """The total share before each edge, and after the last."""
        return self.least.sum() + np.concatenate([[0], self.edges.width.cumsum()])

    def price(self, total: float) -> float:
        return float(self.edges.slope[self.totals()[1:-1].searchsorted(total)])

    def shares(self, total: float) -> np.ndarray:
        filled = np.clip(total - self.totals()[:-1], 0, self.edges.width)
        return self.least + np.bincount(self.edges.unit, filled, len(self.least))

    def heights(self) -> np.ndarray:
        """The cost at each of `totals`, above the least of them."""
        # Adding outwards from the minimum keeps small heights accurate.
        rise = self.edges.width * self.edges.slope
        turn = self.edges.slope.searchsorted(0)
        return np.concatenate([-rise[:turn][::-1].cumsum()[::-1], [0], rise[turn:].cumsum()])
