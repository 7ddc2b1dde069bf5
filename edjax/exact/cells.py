"""Cells: the stretches of output into which the search cuts each unit's cost curve."""

from typing import NamedTuple, Self

import numpy as np

from edjax.exact.arrays import EPS, divide, group_max, group_min, ranges, take
from edjax.problem import Problem


class Cells(NamedTuple):
    """Closed intervals of allowed output, each on one cost segment, in order of unit.

    An arch is the stretch between two neighbouring valve points, where the ripple is concave.
    """

    unit: np.ndarray
    low: np.ndarray
    high: np.ndarray
    const: np.ndarray
    linear: np.ndarray
    quad: np.ndarray
    amp: np.ndarray  # not negative
    freq: np.ndarray  # not negative, and zero without a ripple
    origin: np.ndarray  # the segment's pmin, where its first arch starts

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """One cell wherever a band and a segment of a unit overlap."""
        bands = problem.bands
        real = np.arange(problem.pmin.shape[1]) < np.c_[list(map(len, problem.layout.fuels))]
        unit, segment = np.nonzero(real)
        band_count = 1 + np.any(bands[:, 1:] != bands[:, :-1], axis=2).sum(axis=1)
        row, band = ranges(np.zeros_like(unit), band_count[unit])
        unit, at = unit[row], (unit[row], segment[row])
        amp, freq = np.abs(problem.valve_amp[at]), np.abs(problem.valve_freq[at])
        cells = cls(
            unit=unit,
            low=np.maximum(problem.pmin[at], bands[unit, band, 0]),
            high=np.minimum(problem.pmax[at], bands[unit, band, 1]),
            const=problem.cost_const[at],
            linear=problem.cost_linear[at],
            quad=problem.cost_quad[at],
            amp=amp * (freq > 0),
            freq=freq * (amp > 0),
            origin=problem.pmin[at],
        )
        return take(cells, cells.low <= cells.high)

    @property
    def units(self) -> int:
        return int(self.unit[-1]) + 1

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's least and greatest output."""
        size = self.units
        return group_min(self.low, self.unit, size), group_max(self.high, self.unit, size)

    def within(self, low: np.ndarray, high: np.ndarray) -> Self:
        """The parts of the cells inside a box."""
        cells = self._replace(
            low=np.maximum(self.low, low[self.unit]), high=np.minimum(self.high, high[self.unit])
        )
        return take(cells, cells.low <= cells.high)

    def smooth(self, output: np.ndarray) -> np.ndarray:
        return self.const + (self.linear + self.quad * output) * output

    def ripple(self, output: np.ndarray) -> np.ndarray:
        return self.amp * np.abs(np.sin(self.freq * (output - self.origin)))

    def cost(self, output: np.ndarray) -> np.ndarray:
        return self.smooth(output) + self.ripple(output)

    def magnitude(self, output: np.ndarray) -> np.ndarray:
        """A number above `cost`, of which the rounding error in `cost` is a few epsilons."""
        size = np.abs(output)
        smooth = np.abs(self.const) + (np.abs(self.linear) + np.abs(self.quad) * size) * size
        return smooth + self.amp * self.freq * (size + np.abs(self.origin))

    def largest_magnitude(self) -> float:
        """The most that `magnitude` can add up to in one dispatch."""
        largest = self.magnitude(np.maximum(-self.low, self.high))
        return float(group_max(largest, self.unit, self.units).sum())

    def arch(self, output: np.ndarray, side: int) -> np.ndarray:
        """The number of the arch just above (side 1) or just below (side -1) an output."""
        rounding = 4 * EPS * (np.abs(output) + np.abs(self.origin))
        return np.floor((output - self.origin + side * rounding) * self.freq / np.pi)

    def valve_point(self, arch: np.ndarray) -> np.ndarray:
        """Where an arch starts; infinity without a ripple."""
        return self.origin + divide(arch * np.pi, self.freq, np.inf)

    def spans_arches(self) -> np.ndarray:
        return self.arch(self.high, -1) > self.arch(self.low, 1)

    def parabola(self) -> np.ndarray:
        """(cells, 3): the Bezier control values of a parabola that lies under each cost.

        Within an arch it meets the cost at both ends. Across arches it leaves the ripple out.
        """
        one_arch = ~self.spans_arches()
        first, last = self.ripple(self.low) * one_arch, self.ripple(self.high) * one_arch
        # The ripple's curvature is -freq^2 times the ripple, which lies above its chord.
        bulge = self.freq**2 * (first + last + np.minimum(first, last)) / 6
        start, end = self.smooth(self.low) + first, self.smooth(self.high) + last
        middle = (start + end - (self.quad - bulge) * (self.high - self.low) ** 2) / 2
        return np.stack([start, middle, end], axis=1)

    def cut(self, cell: np.ndarray, output: np.ndarray) -> Self:
        """The cells after cutting each `cell[i]` at `output[i]`, if that is well inside it."""
        margin = 1e-11 * np.abs(output)
        inside = (self.low[cell] + margin < output) & (output < self.high[cell] - margin)
        cell = np.concatenate([np.arange(len(self.low)), cell[inside]])
        low = np.concatenate([self.low, output[inside]])
        order = np.lexsort((low, cell))
        cell, low = cell[order], low[order]
        distinct = np.r_[True, (np.diff(cell) > 0) | (np.diff(low) > 1e-11 * np.abs(low[1:]))]
        cell, low = cell[distinct], low[distinct]
        parts = take(self, cell)
        high = np.where(np.r_[np.diff(cell) == 0, False], np.roll(low, -1), parts.high)
        return parts._replace(low=low, high=high)

    def split(self, cell: np.ndarray, outputs: np.ndarray) -> Self:
        """Cut each `cell[i]` at all `outputs[:, i]`, or across arches at the valve points near."""
        chosen = take(self, cell)
        outputs = np.broadcast_to(outputs, (len(outputs), len(cell)))
        freq = np.broadcast_to(chosen.freq, outputs.shape)
        chosen, across = chosen._replace(freq=freq), chosen.spans_arches()
        arch = chosen.arch(outputs, 1)
        below = np.where(across, chosen.valve_point(arch), outputs)
        above = chosen.valve_point(arch + 1)[:, across]
        cells = np.r_[np.tile(cell, len(outputs)), np.tile(cell[across], len(outputs))]
        return self.cut(cells, np.r_[below.ravel(), above.ravel()])
