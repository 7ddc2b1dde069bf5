"""A dynamic programme over total output, for piecewise-linear costs.

After each stage, a piecewise-linear function gives the least cost at which the units so far make
each total. Ways to one total merge, so a fleet of like units costs no more than a mixed one.
Costs here are reduced by the price of power, so that each unit's least is zero.
"""

import time
from typing import NamedTuple

import numpy as np

from edjax.exact.arrays import concatenate, take
from edjax.exact.hull import Hull
from edjax.exact.lines import BATCH, Lines, envelope, sums

MOST_STORED_LINES = 4_000_000


class Plan(NamedTuple):
    shares: np.ndarray | None  # the best found, if any is below the ceiling
    bound: float  # nothing costs less
    complete: bool  # whether the beam was wide enough for the bound to be the best possible


class Beam:
    """Keeps the lines that promise most, and remembers the best promise that it dropped."""

    def __init__(self, target: float, ceiling: float, width: int) -> None:
        self.target, self.ceiling, self.width = target, ceiling, width
        self.dropped = np.inf

    def look_ahead(self, rest: Hull) -> None:
        self.totals, self.heights, self.slopes = rest.totals(), rest.heights(), rest.edges.slope

    def promise(self, lines: Lines) -> tuple[np.ndarray, np.ndarray]:
        """The least cost of a whole dispatch through each line, and the line's total there."""
        ideal = self.target - self.totals[self.slopes.searchsorted(lines.slope)]
        total = np.minimum(np.maximum(ideal, lines.left), lines.right)
        rest = np.interp(self.target - total, self.totals, self.heights, np.inf, np.inf)
        return lines.at(total) + rest, total

    def keep(self, lines: Lines, width: int) -> Lines:
        promise, _ = self.promise(lines)
        kept = np.flatnonzero(promise <= self.ceiling)
        if len(kept) > width:
            order = kept[np.argpartition(promise[kept], width)]
            self.dropped = min(self.dropped, promise[order[width]])
            kept = np.sort(order[:width])
        return take(lines, kept)


def plan(stages: dict[int, Lines], hull: Hull, beam: Beam, tiny: float, deadline: float) -> Plan:
    """Share out the target among units that cost their lines if in `stages`, or else their hull."""
    target, ceiling, width = beam.target, beam.ceiling, beam.width
    waiting = np.ones(len(hull.least), bool)
    beam.look_ahead(hull)
    history = [Lines(*np.zeros((4, 1)), *np.zeros((2, 1), int))]
    room = MOST_STORED_LINES
    for done, (unit, own) in enumerate(stages.items()):
        waiting[unit] = False
        beam.look_ahead(hull.only(waiting))
        batches: list[Lines] = []
        for batch in sums(history[-1], own, tiny, ceiling):
            if time.monotonic() > deadline:
                return Plan(None, 0.0, False)
            batches.append(beam.keep(batch, 8 * width))
            if sum(len(batch.left) for batch in batches) > BATCH:
                batches = [beam.keep(envelope(concatenate(batches).below(ceiling), tiny), width)]
        if batches:
            lines = envelope(concatenate(batches).below(ceiling), tiny)
            lines = beam.keep(lines, min(width, room // (len(stages) - done)))
        if not batches or len(lines.left) == 0:
            return Plan(None, min(ceiling, beam.dropped), beam.dropped > ceiling)
        history.append(lines)
        room -= len(lines.left)

    promise, totals = beam.promise(history[-1])
    line = int(promise.argmin())
    cost, total = promise[line], totals[line]
    if cost > ceiling:
        return Plan(None, ceiling, True)
    shares = hull.only(waiting).shares(target - total)
    for unit, own in reversed(stages.items()):
        lines = history.pop()
        line, chosen = lines.first[line], take(own, lines.second[line])
        before = take(history[-1], line)
        wanted = total - (before.left if chosen.slope <= before.slope else before.right)
        shares[unit] = min(max(wanted, chosen.left), chosen.right)
        total -= shares[unit]
    return Plan(shares, min(cost, beam.dropped), cost <= beam.dropped)
