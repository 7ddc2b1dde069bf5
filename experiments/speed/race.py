"""Run contenders turn by turn, each in a process of its own so that its memory can be read."""

import functools
import importlib.util
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from experiments.speed.job import Job, Run, ours

# Each peer's label, and the package that it needs.
PEERS = {
    "plain JAX QPSO": "jax",
    "plain JAX QPSO, all cores": "jax",
    "Numba QPSO": "numba",
    "evosax PSO": "evosax",
    "pyswarms PSO": "pyswarms",
    "evosax DE": "evosax",
    "SciPy DE": "scipy",
    "floor": "numba",
}


class Timing(NamedTuple):
    """What one contender did."""

    cold: float
    """Seconds for the first run, imports of the peer and compilation included."""
    warm: float
    """The median of the later runs."""
    megabytes: float
    """The peak of its largest process."""
    costs: np.ndarray
    """Of the trials of all runs."""


def installed(names: Sequence[str]) -> list[str]:
    """Those contenders that can run here."""
    return [name for name in names if importlib.util.find_spec(PEERS.get(name, "edjax"))]


def race(entries: Sequence[tuple[str, Job]], repeats: int) -> list[Timing]:
    """One cold run and `repeats` warm ones of each entry, interleaved, on seeds 0, 1, ..."""
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # a cold run must compile
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the contenders share any GPU
    workers = [ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) for _ in entries]
    for worker, entry in zip(workers, entries, strict=True):
        worker.submit(_enter, *entry).result()
    laps = [[w.submit(_lap, seed).result() for w in workers] for seed in range(1 + repeats)]
    timings = []
    for worker, own in zip(workers, zip(*laps, strict=True), strict=True):
        seconds, costs = zip(*own, strict=True)
        megabytes = worker.submit(_leave).result()
        worker.shutdown()
        timings.append(Timing(seconds[0], np.median(seconds[1:]), megabytes, np.concatenate(costs)))
    return timings


_entry: list[tuple[str, Job]] = []


def _enter(name: str, job: Job) -> None:
    _entry.append((name, job))


def _lap(seed: int) -> tuple[float, np.ndarray]:
    started = time.perf_counter()
    costs = _contender()(seed)
    return time.perf_counter() - started, costs


def _leave() -> float:
    getattr(_contender(), "close", lambda: None)()
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


@functools.cache
def _contender() -> Run:
    name, job = _entry[0]
    if name not in PEERS:
        return ours(name, job)
    if PEERS[name] == "numba":
        from experiments.speed import numba_peers

        return (numba_peers.floor if name == "floor" else numba_peers.numba_qpso)(job)
    if PEERS[name] in ("pyswarms", "scipy"):
        from experiments.speed import numpy_peers

        return numpy_peers.in_processes(getattr(numpy_peers, f"{PEERS[name]}_trial"), job)
    from experiments.speed import jax_peers

    if PEERS[name] == "jax":
        return jax_peers.plain_qpso(job, every_core=name.endswith("all cores"))
    return (jax_peers.evosax_pso if name.endswith("PSO") else jax_peers.evosax_de)(job)
