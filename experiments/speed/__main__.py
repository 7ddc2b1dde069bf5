"""Race edjax against its peers on whatever device JAX finds, and print Markdown.

The peers are an extra: `pip install ".[peers]"`. Those that are missing are left out.
"""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence

import click
import numpy as np

import edjax
from experiments.fleets import replicate
from experiments.speed.job import CORES, Job
from experiments.speed.race import PEERS, Timing, installed, race

# Each of our algorithms, and the peers that run the same method.
RIVALS = {
    "qpso": ("plain JAX QPSO", "plain JAX QPSO, all cores", "Numba QPSO"),
    "pso": ("evosax PSO", "pyswarms PSO"),
    "de": ("evosax DE", "SciPy DE"),
}
QUALITY = 1e-4  # relative excess over the optimum
PARTS = ("peers", "repairs", "quality", "scaling", "waiting")


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def label(name: str) -> str:
    return name if name in PEERS else f"edjax `{name}`"


def optimum(problem: edjax.Problem) -> float:
    return edjax.check(problem, problem.lower).optimum


def excess(timing: Timing, least: float) -> str:
    error = timing.costs.std(ddof=1) / np.sqrt(len(timing.costs))
    return f"{timing.costs.mean() - least:z,.2f} ± {error:,.2f}"


def peers(job: Job, system: str, repeats: int) -> dict[str, Timing]:
    names = installed([name for own, rivals in RIVALS.items() for name in (own, *rivals)])
    timings = dict(zip(names, race([(name, job) for name in names], repeats), strict=True))
    least, rows = optimum(job.problem), []
    for own, rivals in RIVALS.items():
        for name in installed((own, *rivals)):
            timing = timings[name]
            ratio = "" if name == own else f"{timing.warm / timings[own].warm:.1f}"
            seconds = f"{timing.cold:.1f}", f"{timing.warm:.2f}"
            rows.append(
                (label(name), *seconds, ratio, f"{timing.megabytes:.0f}", excess(timing, least))
            )
    header = (
        "Implementation",
        "Cold, s",
        "Warm, s",
        "Times edjax's",
        "Peak MB",
        "Mean excess, $/h",
    )
    table(f"`{system}`", header, rows)
    return timings


def repairs(job: Job, repeats: int) -> None:
    names = installed(("qpso", "floor", "sqpso", "deb-qpso", "price-swarm"))
    timings = race([(name, job) for name in names], 3 * repeats)
    rows = [
        (label(name), f"{timing.warm:.2f}", f"{timing.warm / timings[0].warm:.2f}")
        for name, timing in zip(names, timings, strict=True)
    ]
    table("At equal evaluations", ("Implementation", "Warm, s", "Times `qpso`'s"), rows)


def quality(job: Job, systems: Sequence[str], patience: float) -> None:
    """Raise each contender's budget until its median trial is close enough, or time runs out."""
    contenders = installed(("price-swarm", *(name for name in PEERS if name != "floor")))
    contenders.remove("plain JAX QPSO")  # its all-cores twin is faster
    rows = []
    for system in systems:
        problem = edjax.load(system)
        least = optimum(problem)
        for name in contenders:
            iterations = 3 if name == "price-swarm" else job.iterations
            while True:
                entry = name, job._replace(problem=problem, iterations=iterations)
                (timing,) = race([entry], repeats=1)
                gap = np.median(timing.costs) / least - 1
                if gap <= QUALITY or 4 * timing.warm > patience:
                    break
                iterations *= 4
            reached = f"{timing.warm:.3f}" if gap <= QUALITY else f"not within {timing.warm:.1f}"
            evaluations = f"{job.particles * (iterations + 1):,}"
            rows.append((f"`{system}`", label(name), reached, evaluations, f"{100 * gap:z.4f}"))
    header = ("System", "Implementation", "Warm, s", "Evaluations", "Median excess, %")
    table(f"Time to quality, {job.trials} trials", header, rows)


def scaling(job: Job, repeats: int) -> None:
    jobs = {
        "The base job": job,
        "10 times the units": job._replace(problem=replicate(job.problem, 10 * job.problem.size)),
        "10 times the particles": job._replace(particles=10 * job.particles),
        "10 times the trials": job._replace(trials=10 * job.trials),
    }
    timings = race([("qpso", own) for own in jobs.values()], repeats)
    rows = [
        (name, f"{timing.warm:.2f}", f"{timing.warm / timings[0].warm:.1f}")
        for name, timing in zip(jobs, timings, strict=True)
    ]
    table("Scaling of `qpso`", ("Job", "Warm, s", "Times the base"), rows)


def waiting(repeats: int) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for arguments in ("--help", "solve ed140", "solve ed140 --trials 100"):
            seconds = []
            for _ in range(1 + repeats):
                started = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-m", "edjax", *arguments.split()],
                    env=os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{cache}/{len(rows)}"},
                    check=True,
                    capture_output=True,
                )
                seconds.append(time.perf_counter() - started)
            first, later = seconds[0], statistics.median(seconds[1:])
            rows.append((f"`edjax {arguments}`", f"{first:.2f}", f"{later:.2f}"))
    table("Whole commands", ("Command", "First, s", "Repeated, s"), rows)


def plot(timings: dict[str, Timing], title: str, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.4), dpi=130, layout="constrained")
    axes = figure.subplots()
    names = [label(name).replace("`", "") for name in timings]
    colours = ["0.7" if name in PEERS else "C0" for name in timings]
    bars = axes.barh(names, [timing.warm for timing in timings.values()], color=colours)
    axes.bar_label(bars, fmt="%.1f s", padding=3)
    axes.set(xlabel="Warm time, s", xmargin=0.1)
    axes.set_title(title, fontsize=10)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--system", "systems", multiple=True, default=("ed140-no-ramps", "ed40", "ed15"))
@click.option("--trials", default=100, show_default=True)
@click.option("--iterations", default=1000, show_default=True)
@click.option("--repeats", default=3, show_default=True, help="Warm runs of each contender.")
@click.option("--patience", default=8.0, show_default=True, help="Seconds for a run to quality.")
@click.option("--plot", "path", metavar="FILE", help="Draw the race on the first system.")
def main(
    parts: Sequence[str],
    systems: Sequence[str],
    trials: int,
    iterations: int,
    repeats: int,
    patience: float,
    path: str | None,
) -> None:
    import jax

    parts, job = parts or PARTS, Job(edjax.load(systems[0]), trials, iterations=iterations)
    budget = f"{trials} trials x {job.particles} particles x {iterations:,} iterations"
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    machine = f"{jax.devices()[0].device_kind}, {CORES} {platform.machine()} cores"
    print(f"{budget}; {machine}; Python {platform.python_version()}, JAX {jax.__version__}")
    for system in systems if "peers" in parts else ():
        timings = peers(job._replace(problem=edjax.load(system)), system, repeats)
        if path and system == systems[0]:
            plot(timings, f"{system}: {budget}", path)
    if "repairs" in parts:
        repairs(job, repeats)
    if "quality" in parts:
        quality(job._replace(trials=max(2, trials // 5)), ("ed40", "ed140"), patience)
    if "scaling" in parts:
        scaling(job, repeats)
    if "waiting" in parts:
        waiting(repeats)


if __name__ == "__main__":
    main()
