"""`edjax check`."""

import json

import click

from edjax.cli.run import json_option
from edjax.cli.system import System, system_options


@click.command()
@system_options
@click.argument("dispatch_file")
@click.option(
    "--tolerance",
    default=1e-6,
    metavar="MW",
    help="By how much a constraint may be missed; raise it for a rounded table. Default: 1e-6.",
)
@click.option("--time-limit", default=30.0, metavar="SECONDS", help="For the optimum. Default: 30.")
@json_option
def check(
    system: System, dispatch_file: str, tolerance: float, time_limit: float, as_json: bool
) -> int:
    """Cost a dispatch, list what it violates, and compare it with the optimum.

    DISPATCH_FILE holds a list or a column of outputs in MW, or is a saved result.
    """
    from edjax import checking, io

    problem = system.load()
    dispatch = io.read_dispatch(dispatch_file, problem)
    found = checking.check(problem, dispatch, tolerance=tolerance, time_limit=time_limit)
    click.echo(json.dumps(found.to_dict(), allow_nan=False) if as_json else found)
    return 0 if found.feasible else 1
