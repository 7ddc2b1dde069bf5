"""Cheap random bits, and the distributions that swarms draw from them.

Threefry would cost more than the rest of a step. `fast_key` turns a trial's key into a key of a
counter-based hash, which `jax.random` accepts like any other. The draws below work with either
kind, and spend 32 bits and float32 arithmetic on a number whatever its final type.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl
from jax.typing import DTypeLike

Shape = tuple[int, ...]

# Children and bits come from different counters, so that neither can repeat the other.
_CHILDREN = np.uint32(1 << 31)


def _hash(words: Array, counter: Array) -> Array:
    """Two multiply-xorshift rounds, each keyed by one word. The constants are Wellons's."""
    x = counter + words[0]
    x = (x ^ (x >> 16)) * np.uint32(0x21F0AAAD)
    x = (x ^ (x >> 15) ^ words[1]) * np.uint32(0x735A2D97)
    return x ^ (x >> 15)


def _counters(shape: Shape) -> Array:
    return lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)


def _split(words: Array, shape: Shape) -> Array:
    return _hash(words, _counters((*shape, 2)) | _CHILDREN)


def _fold_in(words: Array, data: Array | int) -> Array:
    return _hash(words, _split(words, ()) + data)


def _bits(words: Array, width: int, shape: Shape) -> Array:
    if width <= 32:
        return _hash(words, _counters(shape)).astype(f"uint{width}")
    halves = _hash(words, _counters((2, *shape))).astype(jnp.uint64)
    return halves[0] << 32 | halves[1]


_HASH = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jax.random.bits(jax.random.key(seed), (2,), jnp.uint32),
    split=_split,
    fold_in=_fold_in,
    random_bits=_bits,
    name="edjax_hash",
    tag="edjax",
)


def fast_key(key: Array) -> Array:
    """A key of the cheap generator that depends on `key` alone."""
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=_HASH)


def _open_unit(bits: Array) -> Array:
    """The low 23 bits as a float32 strictly between 0 and 1."""
    return (lax.bitcast_convert_type(bits & 0x7FFFFF, jnp.int32).astype(jnp.float32) + 0.5) * 2**-23


def uniform(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Uniform between 0 and 1, and never either."""
    return _open_unit(jax.random.bits(key, shape, jnp.uint32)).astype(dtype)


def laplace(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """ln(1/u) with a random sign."""
    bits = jax.random.bits(key, shape, jnp.uint32)
    length = jnp.log(_open_unit(bits))
    return jnp.where(bits >> 31 == 0, length, -length).astype(dtype)


def normal(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Standard normal, and never exactly 0."""
    return (math.sqrt(2) * lax.erf_inv(2 * uniform(key, shape, jnp.float32) - 1)).astype(dtype)


def bernoulli(key: Array, shape: Shape, probability: Array | float) -> Array:
    """True with the given probability."""
    return uniform(key, shape, jnp.float32) < jnp.asarray(probability).astype(jnp.float32)


def index(key: Array, shape: Shape, size: Array | int) -> Array:
    """Uniform on the integers from 0 to `size` - 1."""
    return (uniform(key, shape, jnp.float32) * jnp.asarray(size, jnp.float32)).astype(jnp.int32)
