"""The price swarm: edjax's own method, which searches where optima of a dispatch problem lie."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from edjax import random
from edjax.algorithms import operators
from edjax.algorithms.base import Algorithm, Swarm, Task
from edjax.algorithms.options import Menu, Option, bisect, make_menu
from edjax.constraints import zones
from edjax.constraints.repair import nearest_root
from edjax.errors import InputError
from edjax.problem import Problem, cost
from edjax.pytree import static


class Plans(NamedTuple):
    """For each particle: an option for each unit, a price, and the dispatch that they led to."""

    choice: Array
    price: Array
    dispatch: Array
    score: Array


class PriceSwarm(Algorithm):
    """Units choose among valve points and edges by marginal price; the best one takes the slack."""

    name = "price-swarm"

    particles: int = static(default=20)
    iterations: int = static(default=333)
    changes: int = static(default=3)
    change_rate: float = 0.6
    boldness: float = 0.5
    learning_rate: float = 0.3
    patience: float = 0.3

    def init_memory(self, key: Array, problem: Task, swarm: Swarm) -> tuple[Menu, Plans]:
        if not isinstance(problem, Problem):
            raise InputError(f"{self.name} needs a dispatch problem; choose another algorithm.")
        menu, first = make_menu(problem), swarm.current
        choice = jnp.zeros_like(first.position, jnp.int32)
        price = jnp.zeros_like(first.score) + menu.price
        return menu, Plans(choice, price, first.position, first.score + jnp.inf)

    def iterate(self, key: Array, problem: Task, swarm: Swarm) -> Swarm:
        assert isinstance(problem, Problem)
        learn_key, change_key, price_key, visit_key, accept_key = jax.random.split(key, 5)
        menu, plans = swarm.memory
        gap = jnp.abs(swarm.best.score.min() - menu.bound)

        choice = self.learn(learn_key, plans)
        choice = self.change(change_key, menu, choice, gap)
        price, dispatch = self.decode(price_key, problem, menu, plans, choice)
        swarm = self.visit(visit_key, problem, swarm, take_slack(problem, dispatch))
        swarm = swarm.replace(evaluations=swarm.evaluations + self.extra(1))

        tried = Plans(choice, price, swarm.current.position, swarm.current.score)
        allowance = -jnp.log(operators.uniform_like(accept_key, price))
        allowance *= swarm.clock.between(self.patience, 0.0) * gap
        kept = tried.score <= plans.score + allowance
        plans = jax.tree.map(lambda new, old: jnp.where(kept, new.T, old.T).T, tried, plans)
        return swarm.replace(memory=(menu, plans))

    def extra(self, iterations: int) -> int:
        """Choosing the slack unit costs two more vectors of outputs, and each is counted."""
        return 2 * self.particles * iterations

    def learn(self, key: Array, plans: Plans) -> Array:
        """Some particles take half of their choices from a random other."""
        who_key, mate_key, cross_key = jax.random.split(key, 3)
        mate = random.index(mate_key, (self.particles,), self.particles)
        learns = random.bernoulli(who_key, (self.particles, 1), self.learning_rate)
        rate = jnp.where(learns, 0.5, 0.0)
        return operators.crossover(
            cross_key, operators.rows(plans.choice, mate), plans.choice, rate
        )

    def change(self, key: Array, menu: Menu, choice: Array, gap: Array) -> Array:
        """A few units switch option; a switch is likelier the less regret it adds."""
        unit = jnp.arange(choice.shape[1], dtype=jnp.int32)
        for change_key in jax.random.split(key, self.changes):
            offer_key, noise_key, go_key = jax.random.split(change_key, 3)
            offer = random.index(offer_key, choice.shape, menu.size - 1)
            offer = jnp.minimum(offer + (offer >= choice).astype(jnp.int32), menu.size - 1)
            added = jnp.maximum(menu.regret[unit, offer] - menu.regret[unit, choice], 0)
            noise = jnp.log(-jnp.log(operators.uniform_like(noise_key, added)))
            rank = jnp.where(menu.size > 1, added + self.boldness * gap * noise, jnp.inf)
            goes = random.bernoulli(go_key, (self.particles, 1), self.change_rate)
            switches = goes & (unit == rank.argmin(axis=1, keepdims=True).astype(jnp.int32))
            choice = jnp.where(switches, offer, choice)
        return choice

    def decode(
        self, key: Array, problem: Problem, menu: Menu, plans: Plans, choice: Array
    ) -> tuple[Array, Array]:
        clear_key, step_key = jax.random.split(key)
        option = Option(*jnp.moveaxis(menu.table[jnp.arange(problem.size), choice], -1, 0))
        last = plans.dispatch
        delivery = cost.delivery(problem, last)
        needed = cost.total(delivery * last) - cost.imbalance(problem, last)
        if problem.losses is not None:
            damping = 2 * jnp.abs(menu.price * problem.losses.b).sum(axis=1)
            option = option._replace(
                linear=option.linear - damping * last, curvature=option.curvature + damping
            )

        def too_low(price: Array) -> Array:
            return cost.total(delivery * option.asked(price[:, None] * delivery)) < needed

        clearing = bisect(too_low, *(jnp.zeros_like(needed) + menu.price_range[:, None]))
        step = operators.uniform_like(step_key, needed) ** 4
        step = jnp.where(random.bernoulli(clear_key, needed.shape, 0.5), 1, step * 0)
        price = plans.price + step * (clearing - plans.price)
        return price, option.on_grid(option.asked(price[:, None] * delivery))


def take_slack(problem: Problem, dispatch: Array) -> Array:
    """Let the one unit that can do so most cheaply restore the balance."""
    surplus = cost.imbalance(problem, dispatch)[:, None]
    if problem.losses is None:
        moved = dispatch - surplus
    else:
        slope = cost.delivery(problem, dispatch)
        moved = dispatch + nearest_root(surplus, slope, jnp.diag(problem.losses.b))
    added = cost.unit_costs(problem, moved) - cost.unit_costs(problem, dispatch)
    added = jnp.where(zones.snap(problem, moved) == moved, added, jnp.inf)
    slack = jnp.arange(problem.size) == added.argmin(axis=1, keepdims=True)
    return jnp.where(slack & (added < jnp.inf), moved, dispatch)
