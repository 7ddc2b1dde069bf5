"""The convergence and the spread of costs of several algorithms."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from edjax.report.figures import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

# A log axis needs a floor. Below this share of the cost, an excess is rounding.
SMALLEST_SHARE = 1e-9
MOST_POINTS = 400  # on a curve
MOST_DOTS = 200  # over a box
STYLES = (("o", "-"), ("x", "--"), ("^", ":"), ("+", "-."))  # for when the colours run out
COLOURS = 10

Excess = Callable[[np.ndarray], np.ndarray]


class Sample(NamedTuple):
    """One algorithm's final costs, and perhaps its best costs after some numbers of evaluations."""

    costs: np.ndarray
    history: np.ndarray | None
    evaluations: np.ndarray | None


def draw_comparison(
    figure: "FigureBase", samples: Mapping[str, Sample], optimum: float | None, tolerance: float
) -> None:
    """Draw costs as their excess over the optimum or, without one, over the least of them."""
    costs = np.concatenate([sample.costs for sample in samples.values()])
    costs = costs[np.isfinite(costs)]
    base = optimum if optimum is not None else costs.min() if len(costs) else 0.0
    above = costs[costs > base] - base
    floor = max(tolerance, SMALLEST_SHARE * abs(base), above.min() / 3 if len(above) else 1e-12)

    def excess(cost: np.ndarray) -> np.ndarray:
        return np.maximum(cost - base, floor)

    over = "the least found" if optimum is None else "the optimum"
    # A penalty method is seldom feasible before its last rebalancing, and then has no curve.
    converges = any(
        history is not None and np.isfinite(history[:, history.shape[1] // 2]).mean() >= 0.5
        for _, history, _ in samples.values()
    )
    panels = figure.subplots(1, 1 + converges, squeeze=False)[0]
    if converges:
        _draw_convergence(panels[0], samples, excess)
        panels[0].set(xlabel="Evaluations", ylabel="Median excess")
    _draw_spread(panels[-1], samples, excess)
    panels[-1].set(xlabel=f"Excess of cost over {over}, {base:,.10g}")


def _draw_convergence(axes: "Axes", samples: Mapping[str, Sample], excess: Excess) -> None:
    """The median trial, in a band from the lower to the upper quartile."""
    for place, (_, history, evaluations) in enumerate(samples.values()):
        assert history is not None and evaluations is not None
        shown = np.unique(np.linspace(0, len(evaluations) - 1, MOST_POINTS).astype(int))
        # No interpolation, since trials that are not yet feasible cost infinity.
        quartiles = np.quantile(history[:, shown], [0.25, 0.5, 0.75], axis=0, method="lower")
        low, median, high = np.where(np.isfinite(quartiles), excess(quartiles), np.nan)
        colour, marker, dashes = _style(place)
        spent = evaluations[shown]
        axes.plot(spent, median, color=colour, ls=dashes, marker=marker, ms=4, markevery=[-1])
        axes.fill_between(spent, low, high, color=colour, alpha=0.12, linewidth=0)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_yscale("log")
    axes.grid(alpha=0.25)


def _draw_spread(axes: "Axes", samples: Mapping[str, Sample], excess: Excess) -> None:
    """A box from quartile to quartile with whiskers to the extremes. It is also the legend."""
    labels = []
    for place, (label, sample) in enumerate(samples.items()):
        found = excess(sample.costs[np.isfinite(sample.costs)])
        failed = len(sample.costs) - len(found)
        labels.append(plain(label) + (f"\n({failed:,} infeasible)" if failed else ""))
        if not len(found):
            continue
        colour, _, dashes = _style(place)
        least, low, median, high, most = np.quantile(found, [0, 0.25, 0.5, 0.75, 1])
        axes.plot([least, most], [place, place], color=colour, ls=dashes)
        axes.barh(place, high - low, 0.6, low, color=colour, alpha=0.3)
        dots = found[:MOST_DOTS]
        axes.plot(dots, place + np.linspace(-0.25, 0.25, len(dots)), ".", color=colour, ms=2.5)
        axes.plot([median, median], [place - 0.3, place + 0.3], color="black")
        axes.set_xscale("log")
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="x", which="minor", labelsize="x-small")
    axes.grid(axis="x", alpha=0.25)


def _style(place: int) -> tuple[str, str, str]:
    return f"C{place % COLOURS}", *STYLES[place // COLOURS % len(STYLES)]
