"""SG-QPSO: QPSO with a shrinking Gaussian (Ping, Sun and Chen, 2020)."""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from edjax import random
from edjax.algorithms import operators
from edjax.algorithms.base import Algorithm, Swarm, Task
from edjax.constraints import Handler, Penalty
from edjax.pytree import static

Reading = Literal["gaussian", "deviation", "scaled-log", "printed"]


class SGQPSO(Algorithm):
    """QPSO whose jump is Gaussian, with a variance that shrinks linearly."""

    name = "sg-qpso"

    particles: int = static(default=100)
    iterations: int = static(default=200)
    handler: Handler = Penalty()
    sigma_start: float = 5.0
    sigma_end: float = 0.001
    reading: Reading = static(default="gaussian")

    def move(self, key: Array, problem: Task, swarm: Swarm) -> Array:
        centre_key, jump_key = jax.random.split(key)
        position = swarm.current.position
        sigma = swarm.clock.between(self.sigma_start, self.sigma_end)
        length = self.step_length(sigma, random.normal(jump_key, position.shape, position.dtype))
        return (
            operators.attractor(centre_key, swarm) + operators.well_width(swarm, position) * length
        )

    def step_length(self, sigma: Array, normal: Array) -> Array:
        """The paper's eq. 5 takes the log of a signed Gaussian; these are its possible readings."""
        match self.reading:
            case "gaussian":
                return jnp.sqrt(sigma) * normal
            case "deviation":
                return sigma * normal
            case "scaled-log":
                return jnp.sqrt(sigma) * jnp.sign(normal) * -jnp.log(jnp.abs(normal))
            case "printed":
                return jnp.sign(normal) * -jnp.log(jnp.sqrt(sigma) * jnp.abs(normal))
