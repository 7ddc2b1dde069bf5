"""How a batch is fitted to the machine."""

import functools
import os

import jax
import numpy as np

from edjax.algorithms import Algorithm, Task
from edjax.algorithms.settings import MAX_EVALUATIONS
from edjax.errors import InputError

GIGABYTE = 2**30
MAX_TRIAL_BYTES = 4 * GIGABYTE
MAX_RESULT_BYTES = 4 * GIGABYTE
ACCELERATOR_TILE_BYTES = 2 * GIGABYTE
# Particles times units in one CPU tile: about what a core's L2 cache holds of a step's arrays.
CPU_TILE_ELEMENTS = 16_000
# Divisors of 50, so that round numbers of trials leave no tile part empty.
CPU_TILE_SIZES = (1, 2, 5, 10, 25, 50)
# A step keeps about this many arrays of particles by units alive.
ARRAYS = 16

# XLA's defaults suit large arrays. On a tile, library kernels, sums in two stages and kernels split
# among threads all cost more than they save; and older versions drop barriers before fusing.
_CPU_OPTIONS: dict[str, str | int] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": (
        "tree_reduction_rewriter,cpu-parallel-task-assigner,cse_barrier_expander"
    ),
}


def tile_size(problem: Task, algorithm: Algorithm, trials: int, history: bool) -> int:
    """How many of its `trials` a device runs at once.

    On a CPU that does not depend on `trials`, so any batch runs the same compiled code.
    """
    if (evaluations := algorithm.evaluations(problem)) > MAX_EVALUATIONS:
        raise InputError(
            f"A trial would use {evaluations:,} evaluations; the limit is {MAX_EVALUATIONS:,}."
        )
    elements = algorithm.particles * problem.size
    # Some operators compare every particle with every other.
    floats = ARRAYS * elements + algorithm.particles**2 + 2 * history * algorithm.iterations
    if (needed := 8 * floats) > MAX_TRIAL_BYTES:
        raise InputError(
            f"One trial of {algorithm.particles:,} particles in {problem.size:,} dimensions could "
            f"need {needed / GIGABYTE:,.1f} GB; the limit is {MAX_TRIAL_BYTES // GIGABYTE} GB. "
            "Use fewer particles."
        )
    fitting = max(1, ACCELERATOR_TILE_BYTES // needed)
    if jax.default_backend() != "cpu":
        return min(trials, fitting)
    fitting = min(fitting, max(1, CPU_TILE_ELEMENTS // elements))
    return max(size for size in CPU_TILE_SIZES if size <= fitting)


def check_results_fit(trials: int, numbers_each: int) -> None:
    """Refuse a run whose results alone would fill the host's memory."""
    if (needed := 8 * trials * numbers_each) > MAX_RESULT_BYTES:
        raise InputError(
            f"The results of {trials:,} trials would take {needed / GIGABYTE:,.1f} GB; the limit "
            f"is {MAX_RESULT_BYTES // GIGABYTE} GB. Use fewer trials, or keep no history."
        )


def concurrent_calls() -> int:
    """How many tiles to keep in flight: one CPU device runs each on a core of its own."""
    if jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // jax.local_device_count())


@functools.cache
def compiler_options() -> dict[str, str | int]:
    """The tuned options, less any that this version of XLA does not know."""
    if jax.default_backend() != "cpu":
        return {}
    if _are_known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _are_known({name: value})}


def _are_known(options: dict[str, str | int]) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
