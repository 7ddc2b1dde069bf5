"""From what a user asks for to a configured algorithm, and to a record that repeats the run."""

from collections.abc import Mapping
from typing import Any

import jax

from edjax import algorithms
from edjax.algorithms import Algorithm, Task
from edjax.algorithms.settings import describe, within_budget
from edjax.errors import InputError, whole_number
from edjax.exact import reachable_range
from edjax.problem import Box, Problem, checks
from edjax.problem.model import BALANCE_TOLERANCE
from edjax.version import __version__

MAX_TRIALS = 100_000_000


def plan(
    problem: Task,
    algorithm: str | Algorithm | None = None,
    *,
    particles: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Algorithm:
    """The algorithm with these settings and this budget. None takes the default for the problem."""
    if not isinstance(problem, Problem | Box):
        raise InputError(f"Expected a problem from `load`, `from_arrays` or `box`: {problem!r}.")
    if isinstance(problem, Problem):
        checks.replaced(problem)
    if algorithm is None:
        # The price swarm reads fuel curves, which say nothing of any other cost.
        fuel_only = isinstance(problem, Problem) and problem.extra_cost is None
        algorithm = "price-swarm" if fuel_only else "sqpso"
    sizes = {"particles": particles, "iterations": iterations}
    given = {**(settings or {}), **{name: size for name, size in sizes.items() if size is not None}}
    if evaluations is not None and "iterations" in given:
        raise InputError("Give iterations or evaluations, not both.")
    chosen = algorithms.algorithm(algorithm, **given)
    return chosen if evaluations is None else within_budget(chosen, problem, evaluations)


def check_trials(trials: int) -> int:
    """The number of trials, if it is one that can be run."""
    return whole_number("trials", trials, most=MAX_TRIALS)


def check_reach(problem: Task) -> None:
    """Refuse a demand that the fleet cannot meet at any output."""
    if isinstance(problem, Box):
        return
    demand = float(problem.demand)
    least, most = reachable_range(problem)
    if not least - BALANCE_TOLERANCE <= demand <= most + BALANCE_TOLERANCE:
        net = "" if problem.losses is None else ", net of losses"
        raise InputError(
            f"Demand {demand:,.10g} MW is out of reach: this fleet can deliver "
            f"{least:,.10g} to {most:,.10g} MW{net}."
        )


def record(problem: Task, algorithm: Algorithm, **run: Any) -> dict[str, Any]:
    """What repeats a run, as plain JSON values."""
    return {
        "algorithm": algorithm.name,
        "algorithm_settings": describe(algorithm),
        "rebalanced_at_end": algorithm.handler_for(problem).rebalances_at_end,
        **run,
        "versions": {"edjax": __version__, "jax": jax.__version__},
        "device": jax.local_devices()[0].device_kind,
    }
