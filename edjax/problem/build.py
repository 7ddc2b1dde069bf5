"""Between a table of numbers and a checked problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edjax.errors import InputError
from edjax.problem import checks, limits
from edjax.problem.bands import Interval, allowed_bands
from edjax.problem.model import Layout, Losses, Problem

CURVE_COLUMNS = (
    *("pmin", "pmax", "cost_const", "cost_linear", "cost_quad"),
    *("valve_amp", "valve_freq"),
)
RAMP_COLUMNS = ("p0", "ramp_up", "ramp_down")


def from_arrays(
    *,
    demand: float,
    pmin: ArrayLike,
    pmax: ArrayLike,
    cost_const: ArrayLike = 0.0,
    cost_linear: ArrayLike = 0.0,
    cost_quad: ArrayLike = 0.0,
    valve_amp: ArrayLike = 0.0,
    valve_freq: ArrayLike = 0.0,
    p0: ArrayLike | None = None,
    ramp_up: ArrayLike | None = None,
    ramp_down: ArrayLike | None = None,
    zones: Sequence[Sequence[Interval]] | None = None,
    unit: Sequence[object] | None = None,
    fuel: Sequence[object] | None = None,
    loss_b: ArrayLike | None = None,
    loss_b0: ArrayLike | None = None,
    loss_b00: float | None = None,
) -> Problem:
    """Build a problem from the columns of a unit table.

    Each column has a value for each row, or one value for all. A row is a unit, or one fuel
    segment where rows share a name in `unit`. None in a ramp column means no such limit, and
    `zones` lists each row's prohibited `(low, high)` intervals. The loss coefficients are in MW
    and have a place for each unit.

    Raises:
        InputError: naming the unit and the field that cannot be used.
    """
    labels = checks.row_labels(unit, pmax if np.ndim(pmax) else pmin)
    given = (pmin, pmax, cost_const, cost_linear, cost_quad, valve_amp, valve_freq)
    curves = {
        name: checks.column(name, values, labels)
        for name, values in zip(CURVE_COLUMNS, given, strict=True)
    }
    checks.curves(curves, labels)
    rows = _rows_by_unit(labels, curves["pmin"], curves["pmax"])
    ramps = {
        name: _one_per_unit(name, checks.column(name, values, labels, optional=True), rows)
        for name, values in zip(RAMP_COLUMNS, (p0, ramp_up, ramp_down), strict=True)
    }
    checks.ramps(ramps, list(rows))
    start = np.nan_to_num(ramps["p0"])
    up, down = (np.nan_to_num(ramps[name], nan=np.inf) for name in RAMP_COLUMNS[1:])
    row_zones = checks.zones(zones, labels)
    unit_zones = [sorted({zone for row in own for zone in row_zones[row]}) for own in rows.values()]

    bands = []
    for index, (name, own) in enumerate(rows.items()):
        segments = [(curves["pmin"][row], curves["pmax"][row]) for row in own]
        window = (start[index] - down[index], start[index] + up[index])
        bands.append(allowed_bands(segments, window, unit_zones[index]))
        checks.can_run(name, bands[-1], segments, window)

    segment_rows = _padded(list(rows.values()))
    table = {name: values[segment_rows] for name, values in curves.items()}
    most_zones = max(map(len, unit_zones))
    padded_zones = [own + [(0.0, 0.0)] * (most_zones - len(own)) for own in unit_zones]
    valve_points = checks.valve_points(table, list(rows))
    fuels = checks.fuel_labels(fuel, labels)
    return Problem(
        demand=checks.number("demand", demand),
        **table,
        p0=start,
        ramp_up=up,
        ramp_down=down,
        zones=np.array(padded_zones, float).reshape(len(rows), most_zones, 2),
        bands=_padded(bands),
        losses=_losses(loss_b, loss_b0, loss_b00, len(rows)),
        layout=Layout(
            names=tuple(rows),
            fuels=tuple(
                tuple(fuels[row] or str(place) for place, row in enumerate(own, 1))
                for own in rows.values()
            ),
            rippled=tuple(np.flatnonzero(valve_points.any(axis=1)).tolist()),
            split=tuple(index for index, own in enumerate(bands) if len(own) > 1),
        ),
    )


def to_arrays(problem: Problem) -> dict[str, Any]:
    """The arguments of `from_arrays` that build this problem again, as plain Python values."""
    names, fuels = problem.layout.names, problem.layout.fuels
    units = [index for index, own in enumerate(fuels) for _ in own]
    segments = [segment for own in fuels for segment in range(len(own))]
    up, down, zones = map(np.asarray, (problem.ramp_up, problem.ramp_down, problem.zones))
    p0 = np.where(np.isfinite(up) | np.isfinite(down), np.asarray(problem.p0), np.inf)
    arrays: dict[str, Any] = {
        "demand": float(problem.demand),
        "unit": [names[index] for index in units],
        "fuel": [label for own in fuels for label in own],
    }
    for name in CURVE_COLUMNS:
        arrays[name] = np.asarray(getattr(problem, name))[units, segments].tolist()
    for name, values in zip(RAMP_COLUMNS, (p0, up, down), strict=True):
        arrays[name] = [float(value) if np.isfinite(value) else None for value in values[units]]
    arrays["zones"] = [[z for z in zones[index].tolist() if z[0] < z[1]] for index in units]
    if problem.losses is not None:
        for name, values in zip(("loss_b", "loss_b0", "loss_b00"), problem.losses, strict=True):
            arrays[name] = np.asarray(values).tolist()
    return arrays


def _rows_by_unit(labels: list[str], pmin: np.ndarray, pmax: np.ndarray) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    checks.at_most("The fleet", len(rows), limits.MAX_UNITS, "units")
    for name, own in rows.items():
        checks.at_most(f"Unit {name!r}", len(own), limits.MAX_SEGMENTS, "segments")
        own.sort(key=lambda row: (pmin[row], pmax[row]))
    return rows


def _one_per_unit(field: str, values: np.ndarray, rows: dict[str, list[int]]) -> np.ndarray:
    merged = np.full(len(rows), np.nan)
    for index, (name, own) in enumerate(rows.items()):
        stated = {values[row] for row in own if not np.isnan(values[row])}
        if len(stated) > 1:
            raise InputError(f"Unit {name!r}: its rows disagree on {field}.")
        merged[index] = min(stated, default=np.nan)
    return merged


def _padded(ragged: list[list[Any]]) -> np.ndarray:
    width = max(map(len, ragged))
    return np.array([own + own[-1:] * (width - len(own)) for own in ragged])


def _losses(
    b: ArrayLike | None, b0: ArrayLike | None, b00: float | None, units: int
) -> Losses | None:
    if b is None and b0 is None and b00 is None:
        return None
    checks.at_most("A fleet with losses", units, limits.MAX_UNITS_WITH_LOSSES, "units")
    matrix = checks.loss_array("B", b, (units, units))
    # Only the symmetric part of B affects the loss.
    return Losses(
        b=(matrix + matrix.T) / 2,
        b0=checks.loss_array("B0", b0, (units,)),
        b00=checks.number("B00", 0.0 if b00 is None else b00),
    )
