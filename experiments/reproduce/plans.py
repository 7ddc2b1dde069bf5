"""A paper and its experiments, as the files in papers/ describe them."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

import edjax
from experiments.reproduce import functions

FOLDER = Path(__file__).parent / "papers"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))
QUICK_RUN = {"trials": 4, "particles": 10, "evaluations": 300}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    title: str
    run: dict[str, Any]
    """Keywords of `edjax.compare`: the trials and the budget."""
    system: str | None = None
    demand: float | None = None
    function: str | None = None
    dimensions: int = 0
    reach: float = 0.0
    """A function's box runs from minus this to this."""
    printed_optimum: float | None = None
    """The optimum of the data that the paper used, where that is known."""
    printed: dict[str, dict[str, float]]
    """The best and mean cost of the methods that are rerun."""
    quoted: dict[str, float] = dataclasses.field(default_factory=dict)
    """The paper's other rows."""
    omit: list[str] = dataclasses.field(default_factory=list)
    reading_trials: int = 0
    """How often to run each of the paper's other readings."""
    figure: str = ""
    """Added to the name of the paper's figure, to start another."""
    quick: bool = False

    def problem(self) -> Any:
        if self.function is None:
            return edjax.load(self.system, demand=self.demand)
        edge = np.full(self.dimensions, self.reach)
        return edjax.box(getattr(functions, self.function), -edge, edge)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper:
    name: str
    proposed: list[str]
    statistic: Literal["mean", "best"] = "mean"
    """The figure by which the paper judges a method."""
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    """For every method that does not say otherwise."""
    methods: dict[str, str]
    """By the paper's own labels. The first is proposed, and sets the budget."""
    readings: dict[str, str]
    experiments: list[Experiment]

    @classmethod
    def read(cls, name: str) -> Self:
        stored = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
        experiments = [Experiment(**fields) for fields in stored.pop("experiment")]
        return cls(name=name, experiments=experiments, **stored)

    def shortened(self) -> Self:
        """Enough of the paper to show that everything runs, and no more."""
        methods = dict(list(self.methods.items())[:2])
        trials = QUICK_RUN["trials"]
        return dataclasses.replace(
            self,
            proposed=self.proposed[:1],
            methods=methods,
            readings=dict(list(self.readings.items())[:2]),
            experiments=[
                dataclasses.replace(e, run=QUICK_RUN, reading_trials=min(e.reading_trials, trials))
                for e in self.experiments
                if e.quick
            ],
        )
