"""The five test functions of the SQPSO paper. Each has the minimum 0."""

import jax.numpy as jnp
from jax import Array


def sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def jason(x: Array) -> Array:
    return sphere(x - _places(x))


def griewank(x: Array) -> Array:
    return sphere(x) / 4000 - jnp.prod(jnp.cos(x / jnp.sqrt(_places(x)))) + 1


def rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


def rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 - 10 * jnp.cos(2 * jnp.pi * x) + 10)


def _places(x: Array) -> Array:
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)
