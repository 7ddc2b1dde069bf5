"""The papers' repairs, which hand the mismatch to one random unit after another."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from edjax import random
from edjax.constraints import zones
from edjax.constraints.handler import Clock, Handler, Points, feasible_first
from edjax.constraints.repair import rebalance, settled
from edjax.constraints.zones import Bands, clip
from edjax.problem import Problem, cost

# Sorting is slow, so a trial shuffles the units this many times at its start. A repair then walks
# one of those orders from a random place, which is again a uniformly random order.
ORDERS = 8
# Zones can bounce a mismatch back and forth for ever.
MAX_PASSES = 20


class Orders(NamedTuple):
    """A trial's random orders of the units, and its anchor for the starting swarm."""

    orders: Array
    anchor: Bands


class Handoff(Handler):
    """SQPSO's repair: random units take as much of the mismatch as they can until it is gone."""

    name = "handoff"

    def init(self, key: Array, problem: Problem) -> Orders:
        order_key, anchor_key = jax.random.split(key)
        draws = jax.random.bits(order_key, (ORDERS, problem.size), jnp.uint32)
        return Orders(jnp.argsort(draws).astype(jnp.int32), zones.find_anchor(anchor_key, problem))

    def place(
        self, key: Array, problem: Problem, state: Orders, position: Array, clock: Clock
    ) -> tuple[Array, Array]:
        particles, units = position.shape
        order_key, share_key = jax.random.split(key)
        first_order, first_place = jnp.divmod(
            random.index(order_key, (particles,), ORDERS * units), units
        )
        least_move = self.least_move(problem, clock)

        def visit(walk: _Walk) -> _Walk:
            passes, place = jnp.divmod(walk.visits, units)
            unit = _at(state.orders, (first_order + passes) % ORDERS, (first_place + place) % units)
            share = self.share(jax.random.fold_in(share_key, walk.visits), walk.surplus)
            dispatch, surplus, move = _hand_to(problem, walk, unit, share)
            largest = jnp.maximum(jnp.where(place == 0, 0, walk.largest_move), jnp.abs(move))
            stalled = (place == units - 1) & (largest < least_move)
            active = walk.active & ~stalled & (settled(problem, surplus) != 0)
            return _Walk(walk.visits + 1, dispatch, surplus, largest, active)

        def unfinished(walk: _Walk) -> Array:
            return _anywhere(walk.active) & (walk.visits < MAX_PASSES * units)

        dispatch = zones.snap(problem, position)
        surplus = cost.imbalance(problem, dispatch)
        active = settled(problem, surplus) != 0
        start = _Walk(jnp.int32(0), dispatch, surplus, jnp.zeros_like(surplus), active)
        walk = lax.while_loop(unfinished, visit, start)
        return walk.dispatch, settled(problem, walk.surplus)

    def place_first(
        self, key: Array, problem: Problem, state: Orders, position: Array, clock: Clock
    ) -> tuple[Array, Array]:
        # The papers start from a feasible swarm, which these repairs alone cannot promise.
        return rebalance(problem, state.anchor, self.place(key, problem, state, position, clock)[0])

    def share(self, key: Array, like: Array) -> Array | float:
        """How much of its room a visited unit offers."""
        return 1.0

    def least_move(self, problem: Problem, clock: Clock) -> Array | float:
        """The repair gives up after a pass over all units in which none moved this far."""
        return cost.tolerance(problem)


class Reposition(Handoff):
    """IPSO's repair: a visited unit offers a random share of its room; a fixed tolerance."""

    name = "reposition"

    tolerance: float = 1e-6

    def share(self, key: Array, like: Array) -> Array:
        return random.uniform(key, like.shape, like.dtype)

    def least_move(self, problem: Problem, clock: Clock) -> Array | float:
        return self.tolerance


class Lenient(Reposition):
    """DEB-QPSO's: that repair with a shrinking tolerance, and a ranking that forgives early on."""

    name = "lenient"

    tolerance_start: float = 1e-2
    tolerance: float = 1e-3

    def least_move(self, problem: Problem, clock: Clock) -> Array:
        return clock.between(self.tolerance_start, self.tolerance)

    def score(self, key: Array, problem: Any, state: Any, points: Points, clock: Clock) -> Array:
        counted = random.bernoulli(key, points.cost.shape, clock.progress)
        return feasible_first(points.cost, jnp.where(counted, points.imbalance, 0))


class _Walk(NamedTuple):
    visits: Array
    dispatch: Array
    surplus: Array
    largest_move: Array  # in this pass
    active: Array


def _hand_to(
    problem: Problem, walk: _Walk, unit: Array, share: Array | float
) -> tuple[Array, Array, Array]:
    """Let one unit of each active particle absorb the surplus: dispatch, surplus and the move."""
    particle = jnp.arange(len(unit), dtype=jnp.int32)
    bands = _at(problem.bands, unit)
    old = _at(walk.dispatch, particle, unit)
    down, up = old - bands[:, 0, 0], bands[:, -1, 1] - old
    new = old + clip(-walk.surplus, -share * down, share * up)
    new = jnp.where(walk.active, clip(new, *zones.nearest(bands, new)), old)
    move = gain = new - old
    if problem.losses is not None:
        b, b0, _ = problem.losses
        slope = 2 * cost.total(_at(b, unit) * walk.dispatch) + _at(b0, unit)
        gain = move * (1 - slope - _at(b, unit, unit) * move)
    dispatch = walk.dispatch.at[particle, unit].set(new, mode="promise_in_bounds")
    return dispatch, walk.surplus + gain, move


def _at(values: Array, *index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@jax.custom_batching.custom_vmap
def _anywhere(flags: Array) -> Array:
    """Whether any flag is set, in any lane of any enclosing `vmap`.

    A batched loop condition would make `vmap` copy the whole state in every round to freeze the
    finished lanes. A finished particle is left alone anyway, so all lanes can share one condition.
    """
    return flags.any()


@_anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _anywhere(flags), False
