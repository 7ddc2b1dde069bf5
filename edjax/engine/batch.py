"""Many trials as one compiled computation, on every core, device and host."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from edjax.algorithms import Algorithm, Task
from edjax.engine import hardware, hosts
from edjax.engine.lanes import Lanes, Precision, audited, run_lane
from edjax.engine.trial import Trial
from edjax.errors import unknown, whole_number

_SHARED, _SPLIT = PartitionSpec(), PartitionSpec("trials")


class Batch:
    """The trials of one algorithm on one problem, compiled once and run a tile at a time.

    A tile is the trials that a device takes in one call: on a GPU as many as memory allows, on a
    CPU as many as stay in cache. `size` is the number of trials to plan for; `run` takes any.
    """

    def __init__(
        self,
        problem: Task,
        algorithm: Algorithm,
        *,
        size: int,
        seed: int = 0,
        precision: Precision = "float64",
        history: bool = False,
    ) -> None:
        if precision not in ("float64", "float32"):
            raise unknown("precision", str(precision), ("float64", "float32"))
        seed = whole_number("seed", seed, least=0)
        devices = jax.local_devices()
        share = -(-size // (len(devices) * jax.process_count()))
        self._tile = len(devices) * hardware.tile_size(problem, algorithm, share, history)
        # The fewest trials that keep every core, device and host busy.
        self.stride = self._tile * hardware.concurrent_calls() * jax.process_count()
        self._mesh = Mesh(np.array(devices), ("trials",))
        self._function = _jitted(self._mesh, precision, history)
        self._compiled: jax.stages.Compiled | None = None
        with jax.enable_x64(True):
            key_data = np.array(divmod(seed, 2**32), np.uint32)
            numbers = jax.tree.map(lambda leaf: np.asarray(leaf, float), (problem, algorithm))
            self._shared = self._put((key_data, *numbers), _SHARED)
        self._problem = numbers[0]
        self.compile_seconds = 0.0
        self.run_seconds = 0.0

    def run(self, lanes: Lanes, on_progress: Callable[[int], None] = lambda done: None) -> Trial:
        """One trial for each lane, as NumPy arrays. Every process must call it alike.

        `on_progress` is told how many more trials have finished.
        """
        total = len(lanes.trial)
        # Whole tiles for each host, so that a trial's place in its tile is as on one host.
        tiles = hosts.own_share(total, self._tile).reshape(-1, self._tile)
        at_once = self._tile * jax.process_count()

        def inputs(rows: np.ndarray) -> Lanes:
            # The last tile is filled up by repeating the last trial.
            return jax.tree.map(lambda values: values[np.minimum(rows, total - 1)], lanes)

        def run_tile(rows: np.ndarray) -> Trial:
            tile = inputs(rows)
            with jax.enable_x64(True):
                found = compiled(*self._shared, self._put(tile, _SPLIT))
            return audited(self._problem, tile, jax.tree.map(np.array, found))

        with jax.enable_x64(True):
            compiled = self._compile(self._put(inputs(tiles[0]), _SPLIT))
        started = time.perf_counter()
        parts = []
        pool = ThreadPoolExecutor(hardware.concurrent_calls())
        try:
            for index, part in enumerate(pool.map(run_tile, tiles)):
                parts.append(part)
                on_progress(min(at_once, total - index * at_once))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        own = jax.tree.map(lambda *values: np.concatenate(values), *parts)
        trials = jax.tree.map(lambda values: values[:total], hosts.gather(own))
        self.run_seconds += time.perf_counter() - started
        return trials

    def _compile(self, tile: Lanes) -> jax.stages.Compiled:
        if self._compiled is None:
            started = time.perf_counter()
            self._compiled = self._function.lower(*self._shared, tile).compile()
            self.compile_seconds = time.perf_counter() - started
        return self._compiled

    def _put(self, values: Any, spec: PartitionSpec) -> Any:
        return jax.device_put(values, NamedSharding(self._mesh, spec))


@functools.cache
def _jitted(mesh: Mesh, precision: Precision, history: bool) -> jax.stages.Wrapped:
    lane = functools.partial(run_lane, precision=precision, history=history)
    sharded = jax.shard_map(
        jax.vmap(lane, in_axes=(None, None, None, 0)),
        mesh=mesh,
        in_specs=(_SHARED, _SHARED, _SHARED, _SPLIT),
        out_specs=_SPLIT,
        check_vma=False,
    )
    return jax.jit(sharded, compiler_options=hardware.compiler_options())
