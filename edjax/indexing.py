"""Indexing that a CPU does quickly."""

from jax import Array, lax


def rows(values: Array, index: Array) -> Array:
    """The rows at indices that are known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def gather(values: Array, index: Array) -> Array:
    """The entries at indices, known to be in range, into the flattened `values`.

    A CPU gathers one number at a time. The barriers keep the arithmetic around a gather out of
    that loop, and so vectorised.
    """
    flat, index = lax.optimization_barrier(values.ravel()), lax.optimization_barrier(index)
    return lax.optimization_barrier(rows(flat, index))
