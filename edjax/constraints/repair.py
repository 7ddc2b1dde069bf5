"""The fast repair: one closed-form step to a feasible dispatch."""

import jax.numpy as jnp
from jax import Array

from edjax.constraints import zones
from edjax.constraints.handler import Clock, Handler
from edjax.constraints.zones import Bands, clip
from edjax.problem import Problem, cost


class Repair(Handler):
    """Every unit covers the mismatch with the same share of the room that its band leaves."""

    name = "repair"

    def init(self, key: Array, problem: Problem) -> Bands:
        return zones.find_anchor(key, problem)

    def place(
        self, key: Array, problem: Problem, state: Bands, position: Array, clock: Clock
    ) -> tuple[Array, Array]:
        return rebalance(problem, state, position)


def rebalance(problem: Problem, anchor: Bands, dispatch: Array) -> tuple[Array, Array]:
    """A feasible dispatch near each given one, and the imbalance that is left if there is none.

    A dispatch whose nearest bands cannot meet demand takes the anchor's bands instead.
    """
    split = problem.layout.split
    dispatch = clip(dispatch, problem.lower, problem.upper)
    if split:
        own = cost.pick(dispatch, split)
        bands = zones.nearest(zones.split_bands(problem), own)
        enough = zones.can_balance(problem, bands)[..., None]
        low, high = (jnp.where(enough, a, b) for a, b in zip(bands, anchor, strict=True))
        dispatch = cost.put(dispatch, split, clip(own, low, high))

    surplus = cost.imbalance(problem, dispatch)
    short = surplus[..., None] < 0
    edge = jnp.where(short, problem.upper, problem.lower)
    if split:
        edge = cost.put(edge, split, jnp.where(short, high, low))
    room = edge - dispatch

    # Along `room` the imbalance is surplus + slope t - bend t^2.
    slope = cost.total(cost.delivery(problem, dispatch) * room)
    bend = 0.0 if problem.losses is None else cost.total(room @ problem.losses.b * room)
    share = clip(nearest_root(surplus, slope, bend), 0.0, 1.0)
    left = surplus + (slope - bend * share) * share
    moved = dispatch + share[..., None] * room
    moved = jnp.where(short == (moved < edge), moved, edge)  # rounding must not pass the edge
    return moved, settled(problem, left)


def nearest_root(value: Array, slope: Array, bend: Array | float) -> Array:
    """The t nearest to 0 at which value + slope t - bend t^2 vanishes; NaN if there is none."""
    root = jnp.sqrt(slope**2 + 4 * bend * value)
    return -2 * value / (slope + jnp.where(slope < 0, -root, root))


def settled(problem: Problem, imbalance: Array) -> Array:
    """The imbalance, with 0 for one that is within tolerance."""
    return jnp.where(jnp.abs(imbalance) <= cost.tolerance(problem), 0, imbalance)
