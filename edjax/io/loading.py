"""From a name or a path to a problem."""

import csv
from pathlib import Path
from typing import Any

from edjax.errors import InputError, unknown
from edjax.io.bundled import bundled_systems
from edjax.problem import Problem, from_arrays
from edjax.problem.build import RAMP_COLUMNS


def load(
    source: str | Path, *, demand: float | None = None, losses: str | Path | None = None
) -> Problem:
    """Read a bundled system or a unit table."""
    system = bundled_systems().get(str(source))
    if system:
        source, losses = system.units, losses or system.losses
        demand = system.demand if demand is None else demand
    elif not Path(source).is_file():
        raise unknown("system or file", str(source), bundled_systems())
    if demand is None:
        raise InputError("A unit table holds no demand. Give it with --demand.")
    rows = list(csv.DictReader(Path(source).read_text().splitlines()))
    arrays: dict[str, Any] = {"demand": demand}
    for field in rows[0]:
        cells = [row[field] for row in rows]
        if field in ("unit", "fuel"):
            arrays[field] = cells
        elif field == "zones":
            arrays[field] = [[z.split("-") for z in cell.split(";") if z] for cell in cells]
        elif field not in RAMP_COLUMNS:
            arrays[field] = [cell or 0 for cell in cells]
        elif system is None or system.ramps:
            arrays[field] = [cell or None for cell in cells]
    if losses:
        *b, b0, (b00,) = csv.reader(Path(losses).read_text().split())
        arrays |= {"loss_b": b, "loss_b0": b0, "loss_b00": b00}
    return from_arrays(**arrays)
