"""Many trials as one compiled computation, on every core, device and host."""

import functools
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from edjax.algorithms import Algorithm, Task
from edjax.algorithms.settings import assign
from edjax.constraints import repair, zones
from edjax.engine import hardware, hosts
from edjax.engine.trial import Status, Trial, run_trial
from edjax.errors import unknown, whole_number
from edjax.problem import Problem, cost
from edjax.pytree import cast

Precision = Literal["float64", "float32"]


class Lanes(NamedTuple):
    """What differs between the trials of a batch. Each array has one row for each trial."""

    trial: np.ndarray
    """A trial's random numbers depend on the seed and on this number alone."""
    settings: Mapping[str, np.ndarray] | None = None
    """Values for numeric settings of the algorithm."""
    demand: np.ndarray | None = None
    fuel_price: np.ndarray | None = None
    """A factor on fuel costs, for the whole fleet or for each unit."""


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
            self._shared = self._put((key_data, *numbers), PartitionSpec())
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
            own = jax.tree.map(lambda values: values[np.minimum(rows, total - 1)], lanes)
            return self._put(own, PartitionSpec("trials"))

        def run_tile(rows: np.ndarray) -> Trial:
            with jax.enable_x64(True):
                return jax.tree.map(np.array, compiled(*self._shared, inputs(rows)))

        with jax.enable_x64(True):
            compiled = self._compile(inputs(tiles[0]))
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


def run_lane(
    key_data: Array,
    problem: Task,
    algorithm: Algorithm,
    lane: Lanes,
    *,
    precision: Precision = "float64",
    history: bool = False,
) -> Trial:
    """The trial of one lane."""
    key = jax.random.fold_in(jax.random.wrap_key_data(key_data, impl="threefry2x32"), lane.trial)
    algorithm = assign(algorithm, lane.settings or {})
    if isinstance(problem, Problem) and lane.demand is not None:
        problem = problem.replace(demand=lane.demand)
    if isinstance(problem, Problem) and lane.fuel_price is not None:
        problem = problem.with_fuel_price(lane.fuel_price)
    trial = run_trial(key, cast(problem, precision), algorithm, history=history)
    return trial if precision == "float64" else _in_float64(key, problem, trial)


def _in_float64(key: Array, problem: Task, trial: Trial) -> Trial:
    """A float32 answer, rebalanced and re-costed."""
    position = zones.clip(trial.position.astype(jnp.float64), problem.lower, problem.upper)
    feasible = trial.feasible
    if isinstance(problem, Problem):
        position, left = repair.rebalance(problem, zones.find_anchor(key, problem), position)
        feasible &= left == 0
    return trial._replace(
        position=position,
        cost=jnp.where(feasible, cost.objective(problem, position), jnp.inf),
        status=jnp.where(feasible == trial.feasible, trial.status, Status.NONE_FOUND.value),
    )


@functools.cache
def _jitted(mesh: Mesh, precision: Precision, history: bool) -> jax.stages.Wrapped:
    lane = functools.partial(run_lane, precision=precision, history=history)
    shared, split = PartitionSpec(), PartitionSpec("trials")
    sharded = jax.shard_map(
        jax.vmap(lane, in_axes=(None, None, None, 0)),
        mesh=mesh,
        in_specs=(shared, shared, shared, split),
        out_specs=split,
        check_vma=False,
    )
    return jax.jit(sharded, compiler_options=hardware.compiler_options())
