"""Branch and bound: tighten the relaxation until it meets the best dispatch."""

import heapq
import itertools
import time
from typing import NamedTuple

import numpy as np

from edjax.exact.arrays import take
from edjax.exact.balance import Balance, separate
from edjax.exact.cells import Cells
from edjax.exact.cutting import cut_at, cut_coarse, cut_steep
from edjax.exact.descent import descend
from edjax.exact.relaxation import relax
from edjax.problem import Problem, audit
from edjax.problem.model import BALANCE_TOLERANCE

OPTIMAL_GAP = 1e-6
"""The greatest relative gap that counts as optimal."""
SMALL_COST = 0.01
"""$/h. A gap is relative to this where the cost is nearer zero."""

FIRST_WIDTH, LAST_WIDTH = 2048, 131_072
MOST_QUEUED_CELLS = 1_000_000
SPARE_WORK = 150_000
"""Spent on narrowing a gap that is already optimal. Work is counted, not timed, so runs repeat."""


class Node(NamedTuple):
    """A part of the search space, and how to relax it next."""

    bound: float
    cells: Cells
    centre: np.ndarray  # where the losses are made exact
    price: float = 0.0  # of power, when last relaxed
    width: int = 0  # of the dynamic programme's beam; 0 for the convex hull alone
    depth: float = 1 / 6  # the part of the gap that the dynamic programme looks into

    @property
    def work(self) -> int:
        """Roughly the effort of a visit."""
        return 1000 + len(self.cells.unit) * (10 * self.width // FIRST_WIDTH + 1)


class Search:
    """The best dispatch so far, and the nodes that may hold a better one."""

    def __init__(self, problem: Problem, slack: float, gap: float, deadline: float) -> None:
        self.problem, self.slack, self.gap, self.deadline = problem, slack, gap, deadline
        self.whole = Cells.of(problem)
        extreme = self.whole.largest_magnitude()
        self.best: np.ndarray | None = None
        self.cost = 2 * extreme + 1  # until there is a dispatch, a cost that every dispatch beats
        self.serial = itertools.count()
        self.queue: list[tuple[float, int, Node]] = []
        self.queued_cells = 0
        self.abandoned = np.inf  # the least bound among the nodes given up on
        size = abs(problem.demand) + np.abs(np.clip(0, problem.lower, problem.upper)).sum() + 1
        centre = np.clip([[-size], [size]], problem.lower, problem.upper).mean(axis=0)
        self.push(Node(-2 * extreme, self.whole, centre))

    @property
    def bound(self) -> float:
        """No dispatch costs less; infinite once it is proved that there is none."""
        bound = min(self.abandoned, self.queue[0][0] if self.queue else np.inf)
        return float(bound if self.best is None else min(bound, self.cost))

    def closes(self, gap: float, bound: float) -> bool:
        return self.best is not None and self.cost - bound <= gap * max(abs(self.cost), SMALL_COST)

    def run(self) -> None:
        spare = SPARE_WORK
        while self.queue and spare > 0 and not self.closes(self.gap, self.queue[0][0]):
            node = heapq.heappop(self.queue)[-1]
            self.queued_cells -= len(node.cells.unit)
            if self.closes(OPTIMAL_GAP, node.bound):
                spare -= node.work
            for child in self.visit(node):
                self.push(child)
            if time.monotonic() > self.deadline:
                return

    def push(self, node: Node) -> None:
        heapq.heappush(self.queue, (node.bound, next(self.serial), node))
        self.queued_cells += len(node.cells.unit)
        if self.queued_cells > MOST_QUEUED_CELLS and len(self.queue) > 4:
            self.queue.sort()
            half = len(self.queue) // 2
            self.abandoned = min(self.abandoned, self.queue[half][0])
            del self.queue[half:]
            self.queued_cells = sum(len(kept.cells.unit) for *_, kept in self.queue)

    def offer(self, dispatch: np.ndarray) -> None:
        """Keep a dispatch if it is feasible, and the best by more than rounding."""
        outputs, (low, high) = np.asarray(dispatch, float), self.problem.bands.T
        allowed = ((low <= outputs) & (outputs <= high)).any(axis=0).all()
        if allowed and abs(audit.imbalance(self.problem, outputs)) <= BALANCE_TOLERANCE:
            cost = float(audit.fuel_cost(self.problem, outputs))
            if cost < self.cost - 1e-12 * abs(cost):
                self.best, self.cost = dispatch, cost

    def visit(self, node: Node) -> list[Node]:
        """Relax a node, and return what remains to be searched of it."""
        balance = separate(self.problem, node.cells, node.centre, node.price, self.slack)
        shallow = node.width > 0 and node.depth < 1
        horizon = node.bound + node.depth * (self.cost - node.bound) if shallow else self.cost
        relaxed = relax(node.cells, balance, self.cost, horizon, node.width, self.deadline)
        if relaxed is None or relaxed.bound >= self.cost:
            return []
        point, rise = relaxed.point, relaxed.bound - node.bound
        cells = take(node.cells, relaxed.useful)
        child = node._replace(bound=node.bound + max(rise, 0), cells=cells, price=relaxed.price)
        if not relaxed.complete:
            child = child._replace(width=min(max(4 * node.width, FIRST_WIDTH), LAST_WIDTH))
        if point is None:
            if relaxed.complete:
                return [child._replace(depth=3 * node.depth)]
            return [child] if node.width < LAST_WIDTH else _bisect(child)

        box = self.whole.within(*node.cells.box())
        local = descend(self.problem, box, point.dispatch, self.deadline)
        self.offer(local)
        if self.closes(self.gap, child.bound) or time.monotonic() > self.deadline:
            return [child]
        gap = self.cost - child.bound
        level = child.bound - relaxed.dual + gap / 8
        tolerance = max(point.error.max(), gap / self.problem.size) / 16
        finer = cut_coarse(cells, balance, relaxed.price, level, tolerance)
        finer = cut_steep(
            cut_at(cut_at(finer, point.dispatch), local), max(abs(self.cost), SMALL_COST)
        )
        child = child._replace(cells=finer, centre=local, depth=1 if node.width else node.depth)
        was_cut = len(finer.unit) > len(cells.unit)
        if rise > gap / 4 and node.width == 0:
            return [child._replace(width=0)]
        if rise > gap / 4 or child.width > node.width or (was_cut and point.error.sum() > gap / 4):
            return [child]
        if halves := _part(child, balance, point.dispatch):
            return halves
        if was_cut or not relaxed.useful.all():
            return [child]
        if not relaxed.complete:
            return _bisect(child)
        self.abandoned = min(self.abandoned, child.bound)  # what gap is left is rounding
        return []


def _part(node: Node, balance: Balance, point: np.ndarray) -> list[Node]:
    """Separate a point from the centre, on the unit whose losses are least certain there."""
    step = point - balance.centre
    doubt = (balance.bends[-1] - balance.bends[0]) * step**2
    unit = int(doubt.argmax())
    if doubt[unit] <= balance.slack / len(doubt):
        return []
    middle = balance.centre[unit] + step[unit] / 2
    beyond = node.centre if (node.centre[unit] - middle) * step[unit] > 0 else point
    centres = (balance.centre, beyond) if step[unit] > 0 else (beyond, balance.centre)
    return _halves(node, unit, middle, centres)


def _bisect(node: Node) -> list[Node]:
    """Halve the widest unit of a node that is too much for the widest beam."""
    low, high = node.cells.box()
    unit = int((high - low).argmax())
    return _halves(node, unit, (low[unit] + high[unit]) / 2, (node.centre, node.centre))


def _halves(node: Node, unit: int, middle: float, centres: tuple[np.ndarray, ...]) -> list[Node]:
    low, high = node.cells.box()
    chosen = np.arange(len(low)) == unit
    below = node.cells.within(low, np.where(chosen, middle, high))
    above = node.cells.within(np.where(chosen, middle, low), high)
    return [
        node._replace(cells=cells, centre=centre)
        for cells, centre in zip((below, above), centres, strict=True)
        if unit in cells.unit
    ]
