"""What every contender is asked to do."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import edjax

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

Run = Callable[[int], np.ndarray]
"""From a seed to each trial's best cost."""


class Job(NamedTuple):
    """A system and a budget."""

    problem: edjax.Problem
    trials: int = 100
    particles: int = 20
    iterations: int = 1000


def ours(name: str, job: Job) -> Run:
    """An edjax algorithm through `solve`, unrefined, with about the job's evaluations."""
    budget = {"particles": job.particles, "evaluations": job.particles * (job.iterations + 1)}

    def run(seed: int) -> np.ndarray:
        return edjax.solve(
            job.problem, name, trials=job.trials, **budget, seed=seed, refine=False, progress=False
        ).trial_costs

    return run
