"""What a dispatch costs and loses, in plain float64 NumPy on the host.

Every figure that edjax reports comes from here, whatever precision the search used.
Each function takes one dispatch or a stack of them, with units on the last axis.
"""

import numpy as np

from edjax.problem.model import Problem


def segment_costs(problem: Problem, dispatch: np.ndarray) -> np.ndarray:
    """The cost on each segment that applies, and infinity on the others.

    An output outside every segment is costed on the nearest one.
    """
    output = dispatch[..., None]
    ripple = np.abs(problem.valve_amp * np.sin(problem.valve_freq * (problem.pmin - output)))
    smooth = problem.cost_const + problem.cost_linear * output + problem.cost_quad * output**2
    distance = np.maximum(np.maximum(problem.pmin - output, output - problem.pmax), 0)
    return np.where(distance == distance.min(axis=-1, keepdims=True), smooth + ripple, np.inf)


def unit_costs(problem: Problem, dispatch: np.ndarray) -> np.ndarray:
    """Each unit's fuel cost, $/h."""
    return segment_costs(problem, dispatch).min(axis=-1)


def fuel_cost(problem: Problem, dispatch: np.ndarray) -> np.ndarray:
    """The fleet's fuel cost, $/h."""
    return unit_costs(problem, dispatch).sum(axis=-1)


def fuels(problem: Problem, dispatch: np.ndarray) -> list[str | None]:
    """The fuel that each unit of one dispatch burns; None where it has no choice."""
    segments = segment_costs(problem, dispatch).argmin(axis=-1)
    return [
        labels[segment] if len(set(labels)) > 1 else None
        for labels, segment in zip(problem.layout.fuels, segments, strict=True)
    ]


def loss(problem: Problem, dispatch: np.ndarray) -> np.ndarray:
    """Transmission loss, MW."""
    if problem.losses is None:
        return np.zeros(dispatch.shape[:-1])
    b, b0, b00 = problem.losses
    return ((dispatch @ b + b0) * dispatch).sum(axis=-1) + b00


def imbalance(problem: Problem, dispatch: np.ndarray) -> np.ndarray:
    """Generation less loss and demand, MW."""
    return dispatch.sum(axis=-1) - loss(problem, dispatch) - problem.demand
