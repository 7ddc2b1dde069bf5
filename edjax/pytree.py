"""Frozen dataclasses that JAX can trace: numbers are leaves, shapes are static."""

import dataclasses
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

Tree = TypeVar("Tree")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A field that sets shapes or structure, so that a new value compiles again."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(static,))
class PyTree:
    """Makes each subclass a frozen, keyword-only dataclass and registers it with JAX."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, kw_only=True, eq=False)
        jax.tree_util.register_dataclass(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """Every leaf as a JAX array of one floating type."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)
