"""Economic dispatch by batched particle swarms in JAX, with a proved bound."""
