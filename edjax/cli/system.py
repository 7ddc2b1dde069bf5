"""The argument and options by which every command names its system."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from edjax.problem import Problem

# Each is a keyword of `edjax.load`.
OPTIONS: dict[str, dict[str, Any]] = {
    "demand": {"type": float, "metavar": "MW", "help": "Demand to meet. A unit table needs it."},
    "losses": {"metavar": "FILE", "help": "Loss coefficients: the rows of B, then B0, then B00."},
    "loss_base": {
        "type": float,
        "metavar": "MVA",
        "help": "The loss file is per unit on this base, not in MW.",
    },
    "columns": {
        "metavar": "NAMES",
        "help": "Name all columns in order (pmin,pmax,cost_linear), or some by their headers "
        "(a=cost_quad,notes=ignore).",
    },
    "sheet": {"metavar": "NAME", "help": "The workbook's sheet that holds the unit table."},
    "encoding": {"metavar": "NAME", "help": "The file's encoding, such as cp1251 or gbk."},
    "decimal": {
        "type": click.Choice([".", ","]),
        "help": "The decimal mark, where the numbers do not show it.",
    },
}


@dataclasses.dataclass(frozen=True)
class System:
    """A system as the command line names it, not yet read."""

    source: str
    options: dict[str, Any]
    """The keywords of `edjax.load` that were given."""

    def load(self, **overrides: Any) -> "Problem":
        """Read the system, with `overrides` in place of the options of the same name."""
        from edjax.io import load

        return load(self.source, **(self.options | overrides))

    def protect(self, destination: str | os.PathLike[str]) -> None:
        """Refuse a destination that is one of the files that this system is read from."""
        from edjax.io.files import check_distinct

        check_distinct(destination, [self.source, self.options.get("losses", self.source)])


def system_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add SYSTEM_OR_FILE and the reading options to a command, which gets them as `system`."""

    @functools.wraps(command)
    def with_system(*args: Any, system_or_file: str, **kwargs: Any) -> Any:
        given = {name: value for name in OPTIONS if (value := kwargs.pop(name)) is not None}
        return command(*args, system=System(system_or_file, given), **kwargs)

    for name, settings in reversed(OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", **settings)(with_system)
    return click.argument("system_or_file")(with_system)
