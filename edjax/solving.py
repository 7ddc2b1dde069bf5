"""`solve` and `minimize`: check the input, run the trials, and report the best."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from edjax import exact, planning
from edjax.algorithms import Algorithm, Task
from edjax.engine import Batch, Lanes, Precision, Trial, hardware
from edjax.errors import InputError
from edjax.exact.shape import on_host
from edjax.problem import Box, Problem, audit, checks
from edjax.report.progress import progress as show_progress
from edjax.result import Result, Seconds

DEFAULT_TRIALS = 10
# Refinement solves a convex fleet outright, so by default its swarm is only a brief one.
CONVEX_ITERATIONS = 5


def solve(
    problem: Problem,
    algorithm: str | Algorithm | None = None,
    *,
    trials: int = DEFAULT_TRIALS,
    particles: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    refine: bool = True,
    time_limit: float = 30.0,
    precision: Precision = "float64",
    history: bool = False,
    progress: bool = True,
) -> Result:
    """Find the cheapest dispatch: run a batch of trials, refine the best, and bound the optimum.

    Args:
        problem: From `load` or `from_arrays`.
        algorithm: A name or an `Algorithm`. The default is "price-swarm", or "sqpso" for a
            problem with an extra cost.
        trials: Independent swarms. Trial k depends on `seed` and k alone.
        particles: In each swarm; the algorithm's own number by default.
        iterations: Of each swarm; the algorithm's own number by default.
        evaluations: Each trial's budget, in place of `iterations`.
        settings: The algorithm's other settings by name, as for `edjax.algorithm`.
        seed: The same seed gives the same result.
        refine: Whether to refine and bound. A problem with an extra cost never is.
        time_limit: Seconds for refinement, after which it gives its best dispatch and bound.
        precision: Of the search. Answers are always balanced and costed in float64.
        history: Whether to keep each trial's best cost after each iteration.
        progress: Whether a long run shows progress on standard error.

    Raises:
        InputError: for a bad setting, or a demand outside the fleet's range.
    """
    if isinstance(problem, Box):
        raise InputError("`solve` takes a dispatch problem; use `minimize` for a box.")
    budget = {"iterations": iterations, "evaluations": evaluations}
    chosen = planning.plan(problem, algorithm, particles=particles, settings=settings, **budget)
    planning.check_reach(problem)
    time_limit = checks.time_limit(time_limit)
    problem = on_host(problem).replace(extra_cost=problem.extra_cost)
    refine = refine and problem.extra_cost is None
    by_default = algorithm is iterations is evaluations is None and not settings
    if refine and by_default and exact.is_convex(problem):
        chosen = chosen.replace(iterations=CONVEX_ITERATIONS)

    batch, found = run_trials(problem, chosen, trials, seed, precision, history, progress)
    costs, best = found.cost, found.cost.argmin()
    start = found.position[best].copy() if np.isfinite(costs[best]) else None

    started = time.perf_counter()
    if refine:
        proof = exact.refine(problem, start, time_limit=time_limit)
    elif start is None:
        proof = exact.Proof("none found", None, None, None, None)
    else:
        proof = exact.Proof("feasible", start, float(costs[best]), None, None)
    seconds = Seconds(batch.compile_seconds, batch.run_seconds, time.perf_counter() - started)

    dispatch = proof.dispatch
    unchanged = start is not None and dispatch is not None and np.array_equal(dispatch, start)
    run = {"trials": len(costs), "seed": int(seed), "precision": precision}
    return Result(
        problem=problem,
        **proof._asdict(),
        loss=None if dispatch is None else float(audit.loss(problem, dispatch)),
        found_by=None if dispatch is None else "swarm" if unchanged else "refinement",
        trial_costs=costs,
        evaluations=int(found.evaluations[0]),
        history=found.history,
        seconds=seconds,
        settings=planning.record(problem, chosen, **run, refine=refine, time_limit=time_limit),
    )


class Minimum(NamedTuple):
    """What `minimize` finds."""

    position: np.ndarray
    cost: float
    """Infinite if the function was NaN or infinite wherever it was evaluated."""
    trial_costs: np.ndarray
    evaluations: int
    history: np.ndarray | None


def minimize(
    problem: Box,
    algorithm: str | Algorithm | None = None,
    *,
    trials: int = DEFAULT_TRIALS,
    particles: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    precision: Precision = "float64",
    history: bool = False,
    progress: bool = True,
) -> Minimum:
    """Minimise a function over a `box`. The arguments are as for `solve`; the default is SQPSO."""
    if not isinstance(problem, Box):
        raise InputError("`minimize` takes a `box`; use `solve` for a dispatch problem.")
    budget = {"iterations": iterations, "evaluations": evaluations}
    chosen = planning.plan(problem, algorithm, particles=particles, settings=settings, **budget)
    _, found = run_trials(problem, chosen, trials, seed, precision, history, progress)
    best = found.cost.argmin()
    used = int(found.evaluations[0])
    return Minimum(found.position[best], float(found.cost[best]), found.cost, used, found.history)


def run_trials(
    problem: Task,
    algorithm: Algorithm,
    trials: int,
    seed: int,
    precision: Precision,
    history: bool,
    progress: bool,
) -> tuple[Batch, Trial]:
    """Trials 0, 1, ... of one algorithm, and the batch that knows how long they took."""
    trials = planning.check_trials(trials)
    hardware.check_results_fit(trials, problem.size + history * (algorithm.iterations + 1))
    batch = Batch(problem, algorithm, size=trials, seed=seed, precision=precision, history=history)
    with show_progress(algorithm.name, trials, shown=progress) as advance:
        return batch, batch.run(Lanes(np.arange(trials)), advance)
