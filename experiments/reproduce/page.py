"""The measured parts of docs/reproduction.md, and the figures that they show."""

import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from experiments.reproduce.measuring import Outcome
from experiments.reproduce.plans import Experiment, Paper

COLOURS = 96  # in a figure's palette, which makes its file a third of the size


def rewrite(page: str, paper: Paper, outcomes: list[Outcome]) -> str:
    """The page with new text between the markers of one paper."""
    details = [text for outcome in outcomes for text in _details(paper, outcome)]
    pictures = [f"![Convergence and final costs](figures/{n})" for n in _figures(paper, outcomes)]
    blocks = {
        "verdict": [_verdict(paper, outcomes)],
        "targets": [_targets(paper, outcomes), _claims(paper, outcomes)],
        "readings": [_readings(paper, outcomes)],
        "tables": [*pictures, *details],
    }
    for block, parts in blocks.items():
        start, end = f"<!-- {paper.name} {block} -->\n", "<!-- end -->"
        old = re.search(f"{re.escape(start)}(.*?){end}", page, re.DOTALL)
        if old is None:
            raise SystemExit(f"The page has lost its marker {start.strip()}")
        page = page[: old.start(1)] + "\n\n".join([*parts, ""]) + page[old.end(1) :]
    return page


def draw(folder: Path, paper: Paper, outcomes: list[Outcome]) -> None:
    for name, shown in _figures(paper, outcomes).items():
        height = max(2.6, 0.9 + 0.2 * len(paper.methods))
        figure = Figure(figsize=(10, height * len(shown)), dpi=90, layout="constrained")
        rows = figure.subfigures(len(shown), squeeze=False)[:, 0]
        for row, outcome in zip(rows, shown, strict=True):
            outcome.methods.plot(outcome.optimum, row).suptitle(outcome.experiment.title)
        drawn = io.BytesIO()
        figure.savefig(drawn, format="png")
        image = Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
        image.save(folder / name, optimize=True)


def _figures(paper: Paper, outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        groups.setdefault(f"{paper.name}{outcome.experiment.figure}.png", []).append(outcome)
    return groups


def _verdict(paper: Paper, outcomes: list[Outcome]) -> str:
    lines = []
    for label in paper.proposed:
        met = [gap == 0 for o in outcomes if (gap := _shortfall(paper, o, label)) is not None]
        contests = [_contest(paper, outcome, label) for outcome in outcomes]
        sweeps = sum(not (ties or losses) for _, ties, losses in contests)
        defeats = sum(bool(losses) for _, _, losses in contests)
        claim = "survives" if sweeps == len(contests) else "survives in part"
        lines.append(
            f"**{label}** reaches {sum(met)} of {len(met)} printed figures. Its claim "
            f"**{claim if sweeps else 'does not survive'}**: it beats every baseline in {sweeps} "
            f"of {len(contests)} experiments"
            + (f", and loses to one or more in {defeats}." if defeats else ".")
        )
    return "\n\n".join(lines)


def _targets(paper: Paper, outcomes: list[Outcome]) -> str:
    rows = []
    for outcome in outcomes:
        for label in paper.proposed:
            run, gap = outcome.methods.runs[label], _shortfall(paper, outcome, label)
            ours = _short(_excess(paper, outcome, run))
            if paper.statistic == "mean":
                ours += f" ± {_short(run.summary.deviation / len(run.trial_costs) ** 0.5)}"
            verdict = (
                "no target" if gap is None else f"**{_short(gap)} short**" if gap > 0 else "met"
            )
            printed = _short(_printed_excess(paper, outcome.experiment, label))
            rows.append([outcome.experiment.title, label, printed, ours, verdict])
    header = [f"Printed excess of the {paper.statistic}", "Measured", "Verdict"]
    return _table(["Experiment", "Method", *header], rows, text=2)


def _claims(paper: Paper, outcomes: list[Outcome]) -> str:
    rows = [
        [outcome.experiment.title, label, *map(", ".join, _contest(paper, outcome, label))]
        for outcome in outcomes
        for label in paper.proposed
    ]
    return _table(["Experiment", "Method", "Beats", "Ties with", "Loses to"], rows, text=5)


def _readings(paper: Paper, outcomes: list[Outcome]) -> str:
    tried = [outcome for outcome in outcomes if outcome.readings is not None]
    first = paper.proposed[0]
    printed = [_printed_excess(paper, o.experiment, first) for o in tried]
    taken = [_excess(paper, o, o.methods.runs[first]) for o in tried]
    rows = [
        ["Printed", "", *map(_short, printed)],
        ["**Taken**", f"`{paper.methods[first]}`", *map(_short, taken)],
    ]
    for label, kind in paper.readings.items():
        found = [_short(_excess(paper, o, o.readings.runs[label])) for o in tried]
        rows.append([label, f"`{kind}`", *found])
    titles = [f"{o.experiment.title} ({o.experiment.reading_trials} trials)" for o in tried]
    return _table([f"Excess of the {paper.statistic}", "Algorithm", *titles], rows, text=2)


def _details(paper: Paper, outcome: Outcome) -> Iterable[str]:
    experiment, methods = outcome.experiment, outcome.methods
    theirs = _cost(experiment.printed_optimum) or "unknown"
    yield (
        f"**{experiment.title}.** {experiment.run['trials']} trials of {methods.evaluations:,} "
        f"evaluations. The optimum is {_cost(outcome.optimum)} here; the paper's is {theirs}."
    )
    rows = []
    for label, run in methods.runs.items():
        printed, ours = experiment.printed.get(label, {}), run.summary
        costs = (printed.get("best"), ours.best, printed.get("mean"), ours.mean)
        failed = len(run.trial_costs) - ours.feasible_trials
        name = f"{label} ({failed} infeasible)" if failed else label
        rows.append([name, *map(_cost, costs), _short(ours.deviation)])
    yield _table(["Method", "Printed best", "Best", "Printed mean", "Mean", "Deviation"], rows)
    if experiment.quoted:
        quoted = "; ".join(f"{label} {cost:,}" for label, cost in experiment.quoted.items())
        yield f"Quoted, not rerun ({paper.statistic}): {quoted}."


def _contest(paper: Paper, outcome: Outcome, label: str) -> tuple[list[str], list[str], list[str]]:
    """The baselines that a proposed method beats, ties with and loses to."""
    wins, ties, losses = [], [], []
    for pair in outcome.methods.pairs:
        rival = pair.second if pair.first == label else pair.first
        if label in (pair.first, pair.second) and rival not in paper.proposed:
            {label: wins, None: ties, rival: losses}[pair.winner].append(rival)
    return wins, ties, losses


def _excess(paper: Paper, outcome: Outcome, run: Any) -> float:
    # The optimum is proved only to a tolerance, so a trial can undercut it by a rounding error.
    return max(getattr(run.summary, paper.statistic) - outcome.optimum, 0.0)


def _printed_excess(paper: Paper, experiment: Experiment, label: str) -> float | None:
    if experiment.printed_optimum is None:
        return None
    return experiment.printed[label][paper.statistic] - experiment.printed_optimum


def _shortfall(paper: Paper, outcome: Outcome, label: str) -> float | None:
    """By how much a method misses its printed figure: 0 if it does not, None if there is none."""
    printed = _printed_excess(paper, outcome.experiment, label)
    if printed is None:
        return None
    gap = _excess(paper, outcome, outcome.methods.runs[label]) - printed
    return gap if gap > outcome.methods.tolerance else 0.0


def _cost(value: float | None) -> str:
    if value is None or abs(value) < 100:
        return _short(value)
    return f"{value:,.{2 if value >= 1000 else 4}f}"


def _short(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], text: int = 1) -> str:
    rule = ["---" if place < text else "--:" for place in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
