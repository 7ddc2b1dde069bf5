"""Cost, loss and balance in JAX, for one dispatch or a stack of them with units last."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from edjax.problem.box import Box
from edjax.problem.model import BALANCE_TOLERANCE, Problem

# sin(pi r) / r as a polynomial in r^2, within 1e-13 for |r| <= 1/2. Highest power first.
_SINE = (
    np.polynomial.Chebyshev.interpolate(lambda r2: np.pi * np.sinc(np.sqrt(r2)), 7, (0, 0.25))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .tolist()
)


def abs_sin_pi(turns: Array) -> Array:
    """|sin(pi turns)|, about ten times as fast as `jnp.sin` on a CPU."""
    r = turns - jnp.round(turns)
    polynomial = _SINE[0]
    for coefficient in _SINE[1:]:
        polynomial = polynomial * (r * r) + coefficient
    return jnp.abs(polynomial * r)


def pick(values: Array, units: tuple[int, ...]) -> Array:
    """Some units' entries on the last axis; no gather when they are all of them."""
    if len(units) == values.shape[-1]:
        return values
    return values[..., np.array(units)]


def put(values: Array, units: tuple[int, ...], entries: Array) -> Array:
    """`values` with the entries of some units, on the last axis, replaced."""
    if len(units) == values.shape[-1]:
        return entries
    return values.at[..., np.array(units)].set(entries, unique_indices=True)


def total(values: Array) -> Array:
    """The sum over units."""
    return values.sum(axis=-1)


def unit_costs(problem: Problem, dispatch: Array) -> Array:
    """Each unit's fuel cost, $/h. An output outside every segment is costed on the nearest."""
    everyone = tuple(range(problem.size))
    segments = problem.pmin.shape[-1]
    cost, distance = jnp.full_like(dispatch, jnp.inf), jnp.full_like(dispatch, jnp.inf)
    for segment in range(segments):
        own = _quadratic(problem, dispatch, segment)
        if problem.layout.rippled:
            own += _ripple(problem, dispatch, segment, everyone)
        if segments == 1:
            return own
        low, high = problem.pmin[:, segment], problem.pmax[:, segment]
        away = jnp.maximum(jnp.maximum(low - dispatch, dispatch - high), 0)
        cost = jnp.where((away < distance) | ((away == distance) & (own < cost)), own, cost)
        distance = jnp.minimum(away, distance)
    return cost


def fuel_cost(problem: Problem, dispatch: Array) -> Array:
    """The fleet's fuel cost, $/h. Only the units that have ripples or fuels pay for them."""
    rippled = problem.layout.rippled
    if problem.layout.segmented or len(rippled) in (0, problem.size):
        return total(unit_costs(problem, dispatch))
    ripples = _ripple(problem, pick(dispatch, rippled), 0, rippled)
    return total(_quadratic(problem, dispatch, 0)) + total(ripples)


def objective(problem: Problem | Box, position: Array) -> Array:
    """What is minimised: fuel plus any extra cost, or a box's function."""
    own = problem.objective if isinstance(problem, Box) else problem.extra_cost
    value = 0.0 if isinstance(problem, Box) else fuel_cost(problem, position)
    if own is not None:
        value += jnp.vectorize(own, signature="(n)->()")(position).astype(position.dtype)
    return jnp.asarray(value)


def loss(problem: Problem, dispatch: Array) -> Array:
    """Transmission loss, MW."""
    if problem.losses is None:
        return jnp.zeros(dispatch.shape[:-1], dispatch.dtype)
    b, b0, b00 = problem.losses
    return total((dispatch @ b + b0) * dispatch) + b00


def delivery(problem: Problem, dispatch: Array) -> Array:
    """The share of each unit's next MW that reaches the load."""
    if problem.losses is None:
        return jnp.ones_like(dispatch)
    return 1 - 2 * dispatch @ problem.losses.b - problem.losses.b0


def imbalance(problem: Problem, dispatch: Array) -> Array:
    """Generation less loss and demand, MW."""
    return total(dispatch) - loss(problem, dispatch) - problem.demand


def tolerance(problem: Problem) -> Array:
    """The imbalance that counts as none: half of what is promised, or the rounding of a sum."""
    rounding = 4 * float(jnp.finfo(problem.bands.dtype).eps) * jnp.abs(problem.upper).sum()
    return jnp.maximum(BALANCE_TOLERANCE / 2, rounding)


def _quadratic(problem: Problem, output: Array, segment: int) -> Array:
    slope = problem.cost_quad[:, segment] * output + problem.cost_linear[:, segment]
    return slope * output + problem.cost_const[:, segment]


def _ripple(problem: Problem, output: Array, segment: int, units: tuple[int, ...]) -> Array:
    amp, freq, pmin = (
        pick(values[:, segment], units)
        for values in (problem.valve_amp, problem.valve_freq, problem.pmin)
    )
    return jnp.abs(amp) * abs_sin_pi(freq * (1 / np.pi) * (output - pmin))
