"""Running one experiment."""

from typing import Any, NamedTuple

import edjax
from experiments.reproduce.plans import Experiment, Paper


class Outcome(NamedTuple):
    experiment: Experiment
    optimum: float
    methods: Any
    """The comparison of the paper's methods."""
    readings: Any
    """The comparison of its other readings, or None."""


def measure(paper: Paper, experiment: Experiment) -> Outcome:
    problem = experiment.problem()
    # With one value of `history` throughout, every run of a method shares one compilation.
    shared = {"settings": paper.settings, "history": True, "progress": False}
    chosen = {label: kind for label, kind in paper.methods.items() if label not in experiment.omit}
    methods = edjax.compare(problem, chosen, **experiment.run, **shared)
    budget = {"particles": experiment.run["particles"], "evaluations": methods.evaluations}

    readings = None
    if trials := experiment.reading_trials:
        readings = edjax.compare(problem, paper.readings, trials=trials, **budget, **shared)
    optimum = 0.0
    if experiment.system is not None:
        first = paper.methods[paper.proposed[0]]
        optimum = edjax.solve(problem, first, trials=1, **budget, **shared).cost
    return Outcome(experiment, optimum, methods, readings)
