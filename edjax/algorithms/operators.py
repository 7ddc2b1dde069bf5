"""The moves that the algorithms are composed from. Each works on a whole swarm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from edjax import random
from edjax.algorithms.base import Swarm
from edjax.constraints.handler import Points
from edjax.indexing import gather, rows


def uniform_like(key: Array, x: Array) -> Array:
    """A uniform number in (0, 1) for each entry of `x`."""
    return random.uniform(key, x.shape, x.dtype)


def attractor(key: Array, swarm: Swarm) -> Array:
    """A random point, coordinate by coordinate, between each particle's best and the leader."""
    best, leader = swarm.best.position, swarm.leader
    return leader + uniform_like(key, best) * (best - leader)


def well_width(swarm: Swarm, position: Array) -> Array:
    """Each coordinate's distance from the mean of the particles' bests."""
    return jnp.abs(swarm.best.position.mean(axis=0) - position)


def quantum_jump(key: Array, centre: Array, width: Array) -> Array:
    """A draw from the delta potential well: centre +- width ln(1/u)."""
    return centre + width * random.laplace(key, centre.shape, centre.dtype)


def pull(key: Array, position: Array, target: Array, strength: Array | float) -> Array:
    """A random acceleration toward a target."""
    return strength * uniform_like(key, position) * (target - position)


def crossover(key: Array, new: Array, old: Array, rate: Array | float) -> Array:
    """Each coordinate from `new` with probability `rate`, and otherwise from `old`."""
    return jnp.where(random.bernoulli(key, new.shape, rate), new, old)


def mutate(key: Array, position: Array, size: Array, rate: Array | float) -> Array:
    """Each coordinate, with probability `rate`, moved by up to `size` either way."""
    noise_key, cross_key = jax.random.split(key)
    mutant = position + size * (2 * uniform_like(noise_key, position) - 1)
    return crossover(cross_key, mutant, position, rate)


def others(key: Array, particles: int, count: int) -> list[Array]:
    """For each particle, `count` random particles that differ from it and from each other."""
    taken = [jnp.arange(particles, dtype=jnp.int32)]  # kept in ascending order
    chosen = []
    for draw_key in jax.random.split(key, count):
        draw = random.index(draw_key, (particles,), particles - len(taken))
        for earlier in taken:
            draw += (draw >= earlier).astype(jnp.int32)
        chosen.append(draw)
        for place, earlier in enumerate(taken):
            taken[place], draw = jnp.minimum(earlier, draw), jnp.maximum(earlier, draw)
        taken.append(draw)
    return chosen


def mix_of_bests(key: Array, swarm: Swarm, probability: Array | float) -> Array:
    """Each coordinate from a random particle's best with this probability, else the leader's."""
    pick_key, cross_key = jax.random.split(key)
    best = swarm.best.position
    donor = random.index(pick_key, best.shape, len(best))
    mixed = gather(best, donor * best.shape[1] + jnp.arange(best.shape[1], dtype=jnp.int32))
    return crossover(cross_key, mixed, swarm.leader, probability)


def elitists(key: Array, swarm: Swarm, *, feasible_only: bool = False) -> Array:
    """For each particle, a random member of the pool of the particles' bests and the leader."""
    particles = len(swarm.best.score)
    leader = jnp.argmin(swarm.best.score).astype(jnp.int32)
    pool = jnp.append(jnp.arange(particles, dtype=jnp.int32), leader)
    if not feasible_only:
        return rows(swarm.best.position, rows(pool, random.index(key, (particles,), len(pool))))
    # The eligible member with the greatest draw wins; with none eligible, any member does.
    draws = random.uniform(key, (particles, len(pool)), jnp.float32)
    draws = jnp.where(rows(swarm.best.imbalance, pool) == 0, draws + 1, draws)
    return rows(swarm.best.position, rows(pool, draws.argmax(axis=1)))


class Transposon(NamedTuple):
    """One move of a run of genes for each particle. The arrays have the shape (particles, 1)."""

    length: Array
    source: Array  # where the run is read
    target: Array  # where it is pasted
    hole: Array  # where the host loses a run, if the move cuts
    cuts: Array  # cut-and-paste closes the hole and makes room; copy-and-paste overwrites
    foreign: Array  # whether the run is read from the donor or from the host itself


def draw_transposon(key: Array, shape: tuple[int, ...], share: Array | float) -> Transposon:
    """One of the four moves at random, of up to `share` of the genes and at least one."""
    particles, genes = shape
    length_key, place_key, kind_key = jax.random.split(key, 3)
    longest = jnp.clip(jnp.round(jnp.asarray(share) * genes), 1, genes)
    length = 1 + random.index(length_key, (particles, 1), longest)
    source, target, hole = random.index(place_key, (3, particles, 1), genes - length[None] + 1)
    cuts, foreign = random.bernoulli(kind_key, (2, particles, 1), 0.5)
    return Transposon(length, source, target, jnp.where(foreign, hole, source), cuts, foreign)


def transpose(move: Transposon, host: Array, donor: Array, lower: Array, upper: Array) -> Array:
    """The host after the move. A gene travels as a share of its coordinate's range."""
    gene = jnp.arange(host.shape[1], dtype=jnp.int32)
    pasted = (gene >= move.target) & (gene < move.target + move.length)
    kept = jnp.where(gene < move.target, gene, gene - move.length)
    kept = jnp.where(kept < move.hole, kept, kept + move.length)
    origin = jnp.where(pasted, gene - move.target + move.source, jnp.where(move.cuts, kept, gene))
    span = upper - lower
    # Stacked by a select, which fuses where a concatenation does not.
    parents = jnp.where(jnp.arange(2)[:, None] == 0, host[:, None], donor[:, None])
    shares = (parents - lower) * jnp.where(span > 0, 1 / span, 0)
    from_donor = pasted & move.foreign
    row = 2 * jnp.arange(len(host), dtype=jnp.int32)[:, None] + from_donor.astype(jnp.int32)
    share = gather(shares, row * len(gene) + origin)
    # A gene that stays put keeps its exact value, which may be a zone's edge.
    return jnp.where(origin == gene, jnp.where(from_donor, donor, host), lower + share * span)


def laplace_crossover(
    key: Array, parents: Array, location: Array | float, scale: Array | float
) -> Array:
    """Two children, both offset from their parents by beta times the parents' distance."""
    beta = location + scale * random.laplace(key, parents.shape[1:], parents.dtype)
    return parents + beta * jnp.abs(parents[0] - parents[1])


def parabola_vertex(a: Points, b: Points, c: Points) -> Array:
    """For each coordinate, the vertex of the parabola through three scored points.

    Where the three lie on a line there is no vertex, and the coordinate is that of `a`.
    """
    # Measured from `a`, so that large, nearly equal costs do not cancel.
    xb, xc = b.position - a.position, c.position - a.position
    fb, fc = (b.score - a.score)[..., None], (c.score - a.score)[..., None]
    offset = (xb**2 * fc - xc**2 * fb) / (2 * (xb * fc - xc * fb))
    return a.position + jnp.where(jnp.isfinite(offset), offset, 0)


def logistic_map(chaos: Array) -> Array:
    """The next value of the chaotic map, kept off the points where rounding would trap it."""
    return jnp.clip(4 * chaos * (1 - chaos), 1e-6, 1 - 1e-6)
