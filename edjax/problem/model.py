"""The dispatch problem as a pytree of arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from edjax.errors import InputError
from edjax.pytree import PyTree, static

# NumPy float64 on the host, a tracer under `jit`.
Numbers = Any

BALANCE_TOLERANCE = 1e-6
"""MW by which a feasible dispatch may miss demand plus loss."""

# What `Problem.replace` may change. The other fields decide `bands` and `layout`.
COEFFICIENTS = ("cost_const", "cost_linear", "cost_quad", "valve_amp")
REPLACEABLE = ("demand", *COEFFICIENTS, "losses", "extra_cost")


class Losses(NamedTuple):
    """Kron's formula: loss = P'BP + B0.P + B00, in MW."""

    b: Numbers  # (units, units), 1/MW, symmetric
    b0: Numbers  # (units,)
    b00: Numbers  # MW


class Layout(NamedTuple):
    """Labels, and which units have which feature, so that the others do no work for it."""

    names: tuple[str, ...]
    fuels: tuple[tuple[str, ...], ...]  # a label for each real segment of each unit
    rippled: tuple[int, ...]  # units with valve points
    split: tuple[int, ...]  # units with more than one band

    @property
    def segmented(self) -> tuple[int, ...]:
        """Units with more than one cost segment."""
        return tuple(unit for unit, fuels in enumerate(self.fuels) if len(fuels) > 1)


class Problem(PyTree):
    """A fleet and the demand that it must meet. Build one with `load` or `from_arrays`.

    A segment costs `cost_const + cost_linear P + cost_quad P^2 + |valve_amp sin(valve_freq
    (pmin - P))|` $/h between its `pmin` and `pmax`. Where segments meet, the cheaper applies.
    """

    demand: Numbers
    # (units, segments), in order of output. A unit with fewer segments repeats its last.
    pmin: Numbers
    pmax: Numbers
    cost_const: Numbers
    cost_linear: Numbers
    cost_quad: Numbers
    valve_amp: Numbers
    valve_freq: Numbers
    # (units,). A unit without ramp limits has infinite ramps.
    p0: Numbers
    ramp_up: Numbers
    ramp_down: Numbers
    # (units, zones, 2): open intervals as given, padded with the empty (0, 0).
    zones: Numbers
    # (units, bands, 2): the closed intervals that limits, ramps and zones leave, in order.
    # A unit with fewer bands repeats its last.
    bands: Numbers
    losses: Losses | None = None
    extra_cost: jax.tree_util.Partial | None = None
    layout: Layout = static()

    @property
    def size(self) -> int:
        """The number of units."""
        return len(self.layout.names)

    @property
    def lower(self) -> Numbers:
        """Each unit's least allowed output."""
        return self.bands[:, 0, 0]

    @property
    def upper(self) -> Numbers:
        """Each unit's greatest allowed output."""
        return self.bands[:, -1, 1]

    def replace(self, **changes: Any) -> Self:
        """A copy with another `demand`, `losses` or cost coefficients, also under `jit` and `grad`.

        A coefficient is one number, one for each unit, or (units, segments). For other limits,
        ramps, zones or valve points, build a new problem.
        """
        for name, value in changes.items():
            if name not in REPLACEABLE:
                raise InputError(
                    f"`replace` cannot change {name!r}, only {', '.join(REPLACEABLE)}. "
                    "For anything else, build a new problem."
                )
            if name in COEFFICIENTS:
                changes[name] = self._by_segment(name, value)
            if name == "losses" and not isinstance(value, Losses | None):
                raise InputError(
                    "losses must be None, or like `problem.losses._replace(b=...)`. "
                    "To add losses, give `loss_b` to `from_arrays` or a file to `load`."
                )
        return super().replace(**changes)

    def with_fuel_price(self, factor: Numbers) -> Self:
        """The problem with its fuel costs scaled by one factor, or by one for each unit."""
        scale = self._by_segment("The fuel price", factor)
        if isinstance(scale, np.ndarray) and (scale < 0).any():
            raise InputError(f"The fuel price is {scale.min():g}; it must not be negative.")
        return self.replace(**{name: getattr(self, name) * scale for name in COEFFICIENTS})

    def with_extra_cost(self, function: Callable[..., Numbers], *args: Numbers) -> Self:
        """The problem with `function(*args, dispatch)`, in $/h, added to its fuel cost.

        `args` become leaves, so they can be batched. Such a problem has no proved bound.
        """
        return self.replace(extra_cost=jax.tree_util.Partial(function, *args))

    def _by_segment(self, what: str, value: Numbers) -> Numbers:
        """The value as (units, segments), after any batch axes."""
        units, segments = self.pmin.shape[-2:]
        try:
            array = value if isinstance(value, jax.Array) else np.asarray(value, float)
            array = array[:, None] if array.ndim == 1 else array
            shape = (*array.shape[:-2], units, segments)
            return array.__array_namespace__().broadcast_to(array, shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{what} must be one number, or one for each of {units} units."
            ) from None

    def __repr__(self) -> str:
        return f"Problem({self.size} units, demand={self.demand})"
