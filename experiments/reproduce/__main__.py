"""Rerun the papers' experiments, and rewrite the measured parts of docs/reproduction.md.

python -m experiments.reproduce [--paper NAME] [--quick] [--output DIR]
"""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.reproduce import page, plans
from experiments.reproduce.measuring import Outcome, measure

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "reproduction.md"
# Compiling takes one core, so a second experiment keeps another busy meanwhile.
AT_ONCE = 2


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m experiments.reproduce", description=__doc__)
    parser.add_argument("--paper", action="append", choices=plans.NAMES, help="Default: all.")
    parser.add_argument("--quick", action="store_true", help="Only show that everything runs.")
    parser.add_argument("--output", type=Path, default=DOCS, metavar="DIR", help="Default: docs.")
    arguments = parser.parse_args()
    if arguments.quick and arguments.output.resolve() == DOCS.resolve():
        parser.error("--quick needs an --output other than docs, since its figures mean nothing")
    try:
        (arguments.output / "figures").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {arguments.output}: {error.strerror}")
    return arguments


def main() -> None:
    arguments, started = parse(), time.perf_counter()
    papers = [plans.Paper.read(name) for name in dict.fromkeys(arguments.paper or plans.NAMES)]
    if arguments.quick:
        papers = [paper.shortened() for paper in papers]

    def run(paper: plans.Paper, experiment: plans.Experiment) -> Outcome:
        outcome = measure(paper, experiment)
        seconds = time.perf_counter() - started
        print(f"{seconds:5.0f} s  {paper.name}: {experiment.title}", file=sys.stderr)
        return outcome

    text = (DOCS / PAGE).read_text(encoding="utf-8")
    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        jobs = [[pool.submit(run, paper, each) for each in paper.experiments] for paper in papers]
        for paper, futures in zip(papers, jobs, strict=True):
            outcomes = [future.result() for future in futures]
            page.draw(arguments.output / "figures", paper, outcomes)
            text = page.rewrite(text, paper, outcomes)
            (arguments.output / PAGE).write_text(text, encoding="utf-8")
    finally:
        pool.shutdown(cancel_futures=True)
    print(arguments.output / PAGE)


if __name__ == "__main__":
    main()
