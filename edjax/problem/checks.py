"""Checks on a unit table, each naming the unit and the field at fault."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edjax.errors import InputError
from edjax.problem import limits
from edjax.problem.bands import Interval
from edjax.problem.model import COEFFICIENTS, Problem


def at_most(owner: str, count: float, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(f"{owner} has {count:,.0f} {things}; the limit is {limit:,}.")


def number(what: str, value: Any) -> np.float64:
    """A finite number of a sane size."""
    try:
        result = np.float64(float(value))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} is {value!r}, which is not a number.") from None
    if not np.isfinite(result):
        raise InputError(f"{what} is {result}; it must be a finite number.")
    if abs(result) > limits.MAX_MAGNITUDE:
        raise InputError(f"{what} is {result:g}; the limit is {limits.MAX_MAGNITUDE:g}.")
    return result


def replaced(problem: Problem) -> None:
    """Check the numbers that `replace` takes unseen, since they may be traced there."""
    number("demand", problem.demand)
    for field in COEFFICIENTS:
        values = np.asarray(getattr(problem, field))
        if values.shape != problem.pmin.shape:
            raise InputError(f"{field} has the shape {values.shape}, not {problem.pmin.shape}.")
        for unit, segment in np.argwhere(~(np.abs(values) <= limits.MAX_MAGNITUDE))[:1]:
            number(f"Unit {problem.layout.names[unit]!r}: {field}", values[unit, segment])
    if problem.losses is not None:
        b = loss_array("B", problem.losses.b, (problem.size, problem.size))
        loss_array("B0", problem.losses.b0, (problem.size,))
        number("B00", problem.losses.b00)
        if not np.allclose(b, b.T, rtol=1e-9, atol=0):
            raise InputError("A replaced B must be symmetric; (B + B.T) / 2 gives the same loss.")


def time_limit(seconds: Any) -> float:
    """A number of seconds that can be waited."""
    if number("The time limit", seconds) < 0:
        raise InputError(f"The time limit is {seconds:g} s; it must not be negative.")
    return float(seconds)


def row_labels(unit: Sequence[object] | None, some_column: Any) -> list[str]:
    """The name of each row's unit; rows are numbered from 1 when there are no names."""
    names = range(1, np.size(some_column) + 1) if unit is None else unit
    if len(names) == 0:
        raise InputError("The fleet has no units.")
    return [str(name) for name in names]


def fuel_labels(fuel: Sequence[object] | None, labels: list[str]) -> list[str]:
    return ["" if label is None else str(label) for label in _per_row("fuel", fuel, labels)]


def column(field: str, values: Any, labels: list[str], *, optional: bool = False) -> np.ndarray:
    """A number for each row. An optional column holds NaN where it was given None."""
    return np.array(
        [
            np.nan if optional and value is None else number(f"Unit {label!r}: {field}", value)
            for label, value in zip(labels, _per_row(field, values, labels), strict=True)
        ]
    )


def curves(columns: dict[str, np.ndarray], labels: list[str]) -> None:
    for label, low, high in zip(labels, columns["pmin"], columns["pmax"], strict=True):
        if low > high:
            raise InputError(f"Unit {label!r}: pmin {low:g} is above pmax {high:g}.")


def ramps(columns: dict[str, np.ndarray], names: list[str]) -> None:
    for field in ("ramp_up", "ramp_down"):
        for name, start, ramp in zip(names, columns["p0"], columns[field], strict=True):
            if ramp < 0:
                raise InputError(f"Unit {name!r}: {field} is {ramp:g}; it must not be negative.")
            if np.isnan(start) and not np.isnan(ramp):
                raise InputError(f"Unit {name!r}: {field} needs p0, the output to ramp from.")


def zones(given: Sequence[Sequence[Interval]] | None, labels: list[str]) -> list[list[Interval]]:
    """Each row's zones, without the empty ones."""
    checked = []
    for label, own in zip(labels, _per_row("zones", given, labels), strict=True):
        where = f"Unit {label!r}"
        try:
            pairs = [(low, high) for low, high in (() if own is None else own)]
        except (TypeError, ValueError):
            raise InputError(f"{where}: zones must be a list of (low, high) pairs.") from None
        at_most(where, len(pairs), limits.MAX_ZONES, "zones")
        edges = [[float(number(f"{where}: a zone's edge", x)) for x in pair] for pair in pairs]
        for low, high in edges:
            if low > high:
                raise InputError(f"{where}: the zone {low:g}-{high:g} ends below its start.")
        checked.append([(low, high) for low, high in edges if low < high])
    return checked


def can_run(name: str, bands: list[Interval], segments: list[Interval], window: Interval) -> None:
    if bands:
        return
    low, high = segments[0][0], max(end for _, end in segments)
    ramp = f"its ramp window {window[0]:g} to {window[1]:g} MW"
    cause = ramp if window[1] < low or window[0] > high else "its zones and ramps"
    raise InputError(f"Unit {name!r}: no output from {low:g} to {high:g} MW is left by {cause}.")


def valve_points(table: dict[str, np.ndarray], names: list[str]) -> np.ndarray:
    """How many valve points each segment has, its pmin included; 0 without a ripple."""
    periods = (table["pmax"] - table["pmin"]) * np.abs(table["valve_freq"]) / np.pi
    counts = np.where(table["valve_amp"] * table["valve_freq"] != 0, np.floor(periods) + 1, 0)
    worst = int(counts.max(axis=1).argmax())
    owner = f"Unit {names[worst]!r}, by its valve_freq,"
    at_most(owner, counts.max(), limits.MAX_VALVE_POINTS, "valve points")
    return counts


def loss_array(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    if values is None:
        return np.zeros(shape)
    try:
        array = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"Loss coefficient {name} is not a regular array of numbers.") from None
    if array.shape != shape:
        found, needed = (" x ".join(map(str, s)) or "one number" for s in (array.shape, shape))
        raise InputError(f"Loss coefficient {name} is {found}, but {shape[0]} units need {needed}.")
    for place in np.argwhere(~(np.abs(array) <= limits.MAX_MAGNITUDE))[:1]:
        number(f"Loss coefficient {name}{(place + 1).tolist()}", array[tuple(place)])
    return array


def _per_row(field: str, values: Any, labels: list[str]) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Sequence):
        return [values] * len(labels)
    if len(values) != len(labels):
        raise InputError(f"{field} has {len(values)} values for {len(labels)} rows.")
    return list(values)
