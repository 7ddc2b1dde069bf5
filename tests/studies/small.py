"""One small study, so that the tests share its compilations."""

import numpy as np

import edjax

BUDGET = {"particles": 8, "iterations": 10}
OPTIONS = ["ed3", "--algorithm", "qpso", "--particles", "8", "--iterations", "10"]
VARY = ["--vary", "alpha_end=0.2,0.5,0.8"]


def sweep(problem=None, **options):
    options = {"vary": {"alpha_end": [0.2, 0.5, 0.8]}, "trials": 37, **BUDGET} | options
    return edjax.sweep(problem or edjax.load("ed3"), "qpso", progress=False, **options)


def scenarios(problem=None, **options):
    options = BUDGET | options
    return edjax.scenarios(problem or edjax.load("ed3"), "qpso", progress=False, **options)


def content(study):
    """A study, or its JSON, without the times."""
    study = study if isinstance(study, dict) else study.to_dict()
    return {key: value for key, value in study.items() if key != "seconds"}


def chunks(folder):
    return sorted(folder.glob("*.npz"))


def trials_run(study):
    return int((~np.isnan(study.trial_costs)).sum())
