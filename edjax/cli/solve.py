"""`edjax solve`."""

import json
from typing import Any

import click

from edjax.cli.run import json_option, run_options
from edjax.cli.system import System, system_options


@click.command()
@system_options
@click.option("--algorithm", metavar="NAME", help="The swarm method. Default: price-swarm.")
@run_options
@click.option("--no-refine", is_flag=True, help="Report the swarm's own best, with no bound.")
@click.option("--time-limit", default=30.0, metavar="SECONDS", help="For refinement. Default: 30.")
@click.option("--history", is_flag=True, help="Keep each trial's best cost at each iteration.")
@click.option("--output", metavar="FILE", help="Save the result as .json or .csv.")
@click.option("--plot", metavar="FILE", help="Draw the result as .png, .svg or .pdf.")
@json_option
def solve(
    system: System,
    algorithm: str | None,
    run: dict[str, Any],
    no_refine: bool,
    time_limit: float,
    history: bool,
    output: str | None,
    plot: str | None,
    as_json: bool,
) -> int:
    """Find the cheapest dispatch, and prove how close to optimal it is.

    SYSTEM_OR_FILE is a name from `edjax systems`, a unit table, a MATPOWER case or a saved system.
    """
    from edjax import io, solving
    from edjax.io.files import check_destination
    from edjax.report import figures, solution_plot, terminal

    for path, suffixes in ((output, io.RESULT_SUFFIXES), (plot, figures.FIGURE_SUFFIXES)):
        if path is not None:
            check_destination(path, suffixes)
            system.protect(path)
    result = solving.solve(
        system.load(),
        algorithm,
        **run,
        refine=not no_refine,
        time_limit=time_limit,
        history=history or plot is not None,
    )
    try:
        if output is not None:
            io.save(result, output)
        if plot is not None:
            figures.save_figure(solution_plot.plot_solution(result), plot)
    finally:
        # Neither a full disk nor a closed pipe may lose the other copy of the answer.
        if as_json:
            click.echo(json.dumps(io.result_to_dict(result), allow_nan=False))
        else:
            terminal.print_result(result)
    return 0 if result.feasible else 1
