"""Branch and bound: tighten the relaxation until it meets the best dispatch."""

import heapq
import itertools
import time
from typing import Literal, NamedTuple

import jax
import numpy as np

from edjax.exact.arrays import take
from edjax.exact.balance import Balance, separate
from edjax.exact.cells import Cells
from edjax.exact.descent import descend, marginal_price
from edjax.exact.relaxation import Point, Relaxation, relax
from edjax.problem import Problem, audit
from edjax.problem.model import BALANCE_TOLERANCE

OPTIMAL_GAP = 1e-6
"""The greatest relative gap that counts as optimal."""
SMALL_COST = 0.01
"""$/h. A gap is relative to this where the cost is nearer zero."""
FIRST_WIDTH, LAST_WIDTH = 256, 65_536


class Proof(NamedTuple):
    """The best dispatch found, and what is proved about it."""

    status: Literal["optimal", "feasible", "infeasible", "none found"]
    """"optimal" and "infeasible" are proved; "feasible" and "none found" are not."""
    dispatch: np.ndarray | None
    cost: float | None
    lower_bound: float | None
    """No dispatch that balances costs less. None if there is no such dispatch."""
    marginal_price: float | None
    """$/MWh for more demand at an optimal dispatch; None if no unit can follow it smoothly."""


class Node(NamedTuple):
    bound: float
    cells: Cells
    centre: np.ndarray
    width: int


def refine(
    problem: Problem,
    start: np.ndarray | None = None,
    *,
    time_limit: float = 30.0,
    relative_gap: float = 1e-10,
) -> Proof:
    """Find the optimum and prove it, or get as near as `time_limit` seconds allow."""
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), problem.replace(extra_cost=None))
    deadline = time.monotonic() + time_limit
    for slack in (0.0, BALANCE_TOLERANCE):
        search = Search(problem, start, slack, deadline)
        bound = search.run(relative_gap)
        if search.best is not None:
            break
        if bound < np.inf:
            return Proof("none found", None, None, bound, None)
    else:
        return Proof("infeasible", None, None, None, None)
    if not search.within(OPTIMAL_GAP, bound):
        return Proof("feasible", search.best, search.cost, bound, None)
    price = marginal_price(problem, search.whole, np.asarray(search.best, float))
    return Proof("optimal", search.best, search.cost, bound, price)


class Search:
    def __init__(
        self, problem: Problem, start: np.ndarray | None, slack: float, deadline: float
    ) -> None:
        self.problem, self.slack, self.deadline = problem, slack, deadline
        self.whole = Cells.of(problem)
        self.best = start
        self.cost = 2 * self.whole.largest_magnitude() + 1
        if start is not None:
            self.cost = float(audit.fuel_cost(problem, np.asarray(start, float)))

    def within(self, gap: float, bound: float) -> bool:
        return self.best is not None and self.cost - bound <= gap * max(abs(self.cost), SMALL_COST)

    def run(self, gap: float) -> float:
        centre = (self.problem.lower + self.problem.upper) / 2
        root = Node(-self.whole.largest_magnitude(), self.whole, centre, 0)
        serial = itertools.count()
        queue = [(root.bound, next(serial), root)]
        settled, last_visit = np.inf, np.inf
        for visit in itertools.count():
            node = heapq.heappop(queue)[-1]
            bound, children = self.visit(node)
            if not children:
                settled = min(settled, bound)
            for child in children:
                heapq.heappush(queue, (child.bound, next(serial), child))
            bound = queue[0][0] if queue else np.inf
            if self.within(OPTIMAL_GAP, bound):
                last_visit = min(last_visit, visit + 10 + visit // 2)
            if not queue or self.within(gap, bound) or visit >= last_visit:
                break
            if time.monotonic() > self.deadline:
                break
        return float(min(bound, settled, np.inf if self.best is None else self.cost))

    def visit(self, node: Node) -> tuple[float, list[Node]]:
        problem, cells = self.problem, node.cells
        balance = separate(problem, cells, node.centre, self.slack)
        relaxed = relax(cells, balance, self.cost, node.width, self.deadline)
        bound, point = max(node.bound, relaxed.bound), relaxed.point
        if bound >= self.cost:
            return np.inf, []
        width = (
            node.width if relaxed.complete else min(max(4 * node.width, FIRST_WIDTH), LAST_WIDTH)
        )
        if point is None:
            return bound, [Node(bound, take(cells, relaxed.useful), node.centre, width)]
        local = descend(problem, self.whole.within(*cells.box()), point.dispatch, self.deadline)
        if local is not None:
            cost = float(audit.fuel_cost(problem, local))
            if cost < self.cost - 1e-14 * abs(cost):
                self.best, self.cost = local, cost
        centre = point.dispatch if local is None else local
        finer = self.finer(cells, relaxed, point, centre)
        child = Node(bound, finer, centre, width)
        gap = self.cost - bound
        if width > node.width or point.error.sum() > gap / 4 or bound - node.bound > gap:
            return bound, [child]
        if problem.losses is None:
            return bound, [child] if point.error.sum() > gap / 100 else []
        return bound, self.branch(child, balance, point)

    def finer(self, cells: Cells, relaxed: Relaxation, point: Point, local: np.ndarray) -> Cells:
        cells = take(cells, relaxed.useful)
        worst = point.error.max()
        middle = (cells.low + cells.high) / 2
        parabola = cells.parabola()
        chord = (parabola[:, 0] + parabola[:, 2]) / 2
        error = np.abs(cells.cost(middle) - chord)
        coarse = np.flatnonzero((error > worst / 2) & ~cells.spans_arches() & (cells.freq > 0))
        cells = cells.split(coarse, middle[None, coarse])
        for dispatch in (point.dispatch, local):
            output = dispatch[cells.unit]
            cell = np.flatnonzero(
                (cells.low <= output) & (output <= cells.high) & cells.spans_arches()
            )
            cells = cells.split(cell, output[None, cell])
            output = dispatch[cells.unit]
            cell = np.flatnonzero((cells.low < output) & (output < cells.high))
            cells = cells.split(cell, output[None, cell])
        return cells

    def branch(self, node: Node, balance: Balance, point: Point) -> list[Node]:
        low, high = node.cells.box()
        step = point.dispatch - balance.centre
        score = (balance.bends[1] - balance.bends[0]) * step**2
        unit = int(score.argmax())
        if score[unit] <= 0:
            return []
        middle = balance.centre[unit] + step[unit] / 2
        below, above = high.copy(), low.copy()
        below[unit] = above[unit] = middle
        children = []
        for box in ((low, below), (above, high)):
            cells = node.cells.within(*box)
            if unit in cells.unit:
                keeps = box[0][unit] <= balance.centre[unit] <= box[1][unit]
                children.append(
                    node._replace(cells=cells, centre=balance.centre if keeps else node.centre)
                )
        return children
