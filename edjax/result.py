"""What `solve` returns."""

import dataclasses
from typing import Any, Literal, NamedTuple

import numpy as np

from edjax.problem import Problem

Status = Literal["optimal", "feasible", "infeasible", "none found"]


class Seconds(NamedTuple):
    """Wall time of each stage."""

    compile: float
    run: float
    refine: float


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The best dispatch found, what is proved about it, and what each trial found by itself."""

    problem: Problem
    status: Status
    """"optimal" and "infeasible" are proved; "feasible" and "none found" are not."""
    dispatch: np.ndarray | None
    """MW for each unit in input order; None when nothing feasible was found."""
    cost: float | None
    loss: float | None
    lower_bound: float | None
    """No feasible dispatch costs less. None without refinement."""
    marginal_price: float | None
    """$/MWh for one more MW of demand, where that is defined."""
    found_by: Literal["swarm", "refinement"] | None
    trial_costs: np.ndarray
    """Each trial's own best cost, never refined; infinite where it found nothing feasible."""
    evaluations: int
    """Evaluations that each trial used."""
    history: np.ndarray | None
    """If asked for, (trials, iterations + 1): each trial's best feasible cost so far."""
    seconds: Seconds
    settings: dict[str, Any]
    """What repeats the run, as plain JSON values."""

    @property
    def feasible(self) -> bool:
        """Whether there is a dispatch."""
        return self.dispatch is not None

    @property
    def gap(self) -> float | None:
        """The most by which `cost` can exceed the optimum, $/h."""
        if self.cost is None or self.lower_bound is None:
            return None
        return self.cost - self.lower_bound
