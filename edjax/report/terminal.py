"""Tables for the terminal."""

import sys
from collections.abc import Iterable, Sequence

from edjax.problem import audit
from edjax.result import Result

# A file or pipe has no width, and a row there should stay on one line.
_UNLIMITED_WIDTH = 10_000


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text: int = 1) -> None:
    """Print rows under a header. The first `text` columns are set left, and the rest right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, title in enumerate(header):
        side = "left" if place < text else "right"
        table.add_column(Text(printable(title)), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)


def printable(text: str) -> str:
    """The user's text with escapes in place of the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def print_result(result: Result) -> None:
    """The dispatch, unit by unit, then the summary."""
    if result.dispatch is not None:
        problem, dispatch = result.problem, result.dispatch
        fuels = audit.fuels(problem, dispatch)
        columns = {"Unit": list(problem.layout.names)}
        if any(fuels):
            columns["Fuel"] = [fuel or "" for fuel in fuels]
        labels = len(columns)
        columns["Output, MW"] = [f"{output:z,.4f}" for output in dispatch]
        columns["Cost, $/h"] = [f"{cost:z,.4f}" for cost in audit.unit_costs(problem, dispatch)]
        print_table(list(columns), zip(*columns.values(), strict=True), text=labels)
        print()
    print(result)
