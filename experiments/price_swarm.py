"""How near the default algorithm's unrefined trials land: `python -m experiments.price_swarm`."""

import numpy as np

import edjax
from edjax.exact import refine
from experiments import fleets

BUDGETS = {"ed40": 40_000, "ed140-no-ramps": 20_000, "mf10-valve": 40_000}
# The defaults were chosen on the bundled systems and on perturbations 1 to 3.
UNSEEN = range(101, 106)
TRIALS = 100


def excesses(problem: edjax.Problem, evaluations: int) -> np.ndarray:
    result = edjax.solve(problem, trials=TRIALS, evaluations=evaluations, refine=False)
    return result.trial_costs - refine(problem).cost


def main() -> None:
    print("| Fleet | Evaluations | Mean excess, $/h | Worst | Within 0.01 $/h |")
    print("|---|--:|--:|--:|--:|")
    for name, budget in BUDGETS.items():
        system = edjax.load(name)
        groups = {
            f"`{name}`": [system],
            f"{len(UNSEEN)} perturbations of it": [fleets.perturb(system, seed) for seed in UNSEEN],
        }
        for label, problems in groups.items():
            excess = np.concatenate([excesses(problem, budget) for problem in problems])
            figures = f"{excess.mean():z.4f} | {excess.max():z.4f}"
            hits = f"{(excess <= 0.01).sum()} of {len(excess)}"
            print(f"| {label} | {budget:,} | {figures} | {hits} |", flush=True)


if __name__ == "__main__":
    main()
