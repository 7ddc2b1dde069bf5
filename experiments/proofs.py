"""How long it takes to find and prove an optimum from nothing, and what gap is left.

python -m experiments.proofs
"""

import time
from collections.abc import Iterator

import numpy as np

from edjax.exact import Proof, refine
from edjax.io import load
from edjax.problem import Problem, from_arrays
from experiments import fleets

DEMANDS = {
    "ed3": [850],
    "ed6": [1263],
    "ed13": [1800, 2520],
    "ed15": [2630],
    "ed40": [10500],
    "ed40-p14": [10500],
    "ed140": [49342],
    "ed140-no-ramps": [49342],
    "mf10": [2400, 2500, 2600, 2700],
    "mf10-valve": [2400, 2500, 2600, 2700],
}
FAMILIES = ("ed3", "ed6", "ed13", "ed15", "ed40", "ed140", "mf10", "mf10-valve")
LOADS = (0.1, 0.3, 0.5, 0.7, 0.9)
SPREADS = (0, 1e-4, 3e-3, 0.05)


def timed(problem: Problem) -> tuple[Proof, float]:
    start = time.perf_counter()
    return refine(problem), time.perf_counter() - start


def gap(proof: Proof) -> float:
    if proof.cost is None or proof.lower_bound is None:
        return np.inf
    return (proof.cost - proof.lower_bound) / abs(proof.cost)


def convex_fleet(units: int, curved: float) -> Problem:
    """Whole-number prices, so with many ties; a fraction `curved` of the costs are quadratic."""
    random = np.random.default_rng(0)
    pmax = random.uniform(10, 300, units)
    return from_arrays(
        demand=0.7 * pmax.sum(),
        pmin=0.2 * pmax,
        pmax=pmax,
        cost_linear=random.integers(5, 50, units),
        cost_quad=random.uniform(1e-4, 0.05, units) * (random.random(units) < curved),
    )


def at_loads(problem: Problem) -> list[Problem]:
    return [fleets.at_load(problem, fraction) for fraction in LOADS]


def families() -> Iterator[tuple[str, list[Problem]]]:
    yield "Other demands, every system", [case for name in DEMANDS for case in at_loads(load(name))]
    for name in FAMILIES:
        copies = fleets.replicate(load(name), 160)
        varied = [fleets.perturb(copies, seed, spread) for seed, spread in enumerate(SPREADS)]
        yield f"`{name}` to 160 units", [case for fleet in varied for case in at_loads(fleet)]
    for name in ("ed6", "ed15"):
        cases = enumerate(2 * at_loads(load(name)))
        yield f"`{name}` with valve points", [fleets.with_valve_points(p, i) for i, p in cases]
    for name in ("ed3", "ed13", "ed40", "ed140", "mf10-valve"):
        cases = enumerate(2 * at_loads(load(name)))
        yield f"`{name}` with losses", [fleets.with_losses(p, i) for i, p in cases]
    for units in (2_000, 25_000):
        yield f"Convex, {units:,} units", [convex_fleet(units, curved) for curved in (0, 0.5, 1)]


def main() -> None:
    print("| System | Demand, MW | Cost, $/h | Relative gap | Seconds |\n|---|--:|--:|--:|--:|")
    for name, demands in DEMANDS.items():
        for demand in demands:
            proof, seconds = timed(load(name, demand=demand))
            print(
                f"| `{name}` | {demand:,} | {proof.cost:,.4f} | {gap(proof):.0e} | {seconds:.2f} |"
            )

    print("\n| Fleets | Proved optimal | Largest gap | Median seconds | Most seconds |")
    print("|---|--:|--:|--:|--:|")
    for label, problems in families():
        proofs, times = zip(*map(timed, problems), strict=True)
        closed = sum(proof.status == "optimal" for proof in proofs)
        print(
            f"| {label} | {closed} of {len(proofs)} | {max(map(gap, proofs)):.0e} "
            f"| {np.median(times):.2f} | {max(times):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
