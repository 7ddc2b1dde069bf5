"""Small random systems with every feature, and their optima by exhaustive search."""

import itertools

import numpy as np

from tests import reference


def random_system(seed, units):
    """Arguments for `from_arrays`. The demand is usually, not always, within reach."""
    random = np.random.default_rng(seed)
    rows, totals = [], np.zeros(2)
    for unit in range(units):
        if unit == 0 or random.random() > 0.2:  # else a twin of the unit before
            own = _random_unit(random)
        rows += [row | {"unit": unit} for row in own]
        totals += own[0]["pmin"], own[-1]["pmax"]
    columns = {field: [row[field] for row in rows] for field in rows[0]}
    columns["demand"] = random.uniform(*totals)
    if random.random() < 0.3:  # whole numbers meet edges exactly
        columns["demand"] = round(columns["demand"])
    if random.random() < 0.5:
        b = random.normal(size=(units, units))
        b = b @ b.T / units if random.random() < 0.4 else (b + b.T) / 2
        columns["loss_b"] = b * random.choice([1e-5, 2e-4, 3e-3])
        columns["loss_b0"] = random.normal(0, 0.02, units)
        columns["loss_b00"] = random.uniform(0, 1)
    return columns


def _random_unit(random):
    start = low = random.integers(-20, 40)
    rows = []
    for _ in range(random.choice([1, 1, 2, 3])):
        high = low + random.integers(5, 60) * (random.random() > 0.1)
        rows.append(
            {
                "pmin": float(low),
                "pmax": float(high),
                "cost_const": random.uniform(0, 60) * (random.random() > 0.1),
                "cost_linear": random.choice([0, 5, random.uniform(-4, 12), random.uniform(4, 8)]),
                "cost_quad": random.choice([0, random.uniform(-0.03, 0), *random.random(2) / 20]),
                "valve_amp": random.choice([0, 0, 0.3, 40]) * random.normal(),
                "valve_freq": random.choice([0.1, 0.1, 1]) * random.normal(),
            }
        )
        low = max(start, high + random.choice([0, 0, 0, 7, -4]))
    # Zones and ramps leave the first output allowed, so the unit can always run.
    zones = [(low, low + random.integers(1, 20)) for low in start + random.integers(0, 50, 2)]
    shared = {"zones": zones[: random.integers(3)], "p0": None, "ramp_up": None, "ramp_down": None}
    if random.random() < 0.3:
        shared |= {"p0": start + 10.0, "ramp_up": random.uniform(0, 50), "ramp_down": 12.0}
    return [row | shared for row in rows]


def cheapest(columns, points):
    """The least cost found, or infinity: each unit in turn balances a grid over the others.

    The grid has every edge and valve point, and is then narrowed around its best dispatch.
    """
    units = reference.units(columns)
    landmarks = [_landmarks(rows) for rows in units]
    best = np.inf
    for slack in range(len(units)):
        grids = [np.r_[own, np.linspace(own.min(), own.max(), points)] for own in landmarks]
        steps = [np.ptp(own) / points for own in landmarks]
        for zoom in range(7):
            grids[slack] = [0.0]
            dispatches = _balanced(columns, np.stack(np.meshgrid(*grids), -1), slack)
            costs = sum(_costs(rows, own) for rows, own in zip(units, dispatches.T, strict=True))
            if not np.isfinite(costs).any():
                break
            best = min(best, costs.min())
            offsets = np.arange(-10, 11) / 5 ** (zoom + 1)
            grids = list(dispatches[costs.argmin()][:, None] + np.outer(steps, offsets))
    return best


def _landmarks(rows):
    marks = list(itertools.chain(*rows[0]["zones"]))
    for row in rows:
        marks += [row["pmin"], row["pmax"]]
        if row["valve_amp"]:
            marks += list(np.arange(row["pmin"], row["pmax"], np.pi / abs(row["valve_freq"])))
        if row["p0"] is not None:
            marks += [row["p0"] + row["ramp_up"], row["p0"] - row["ramp_down"]]
    return np.unique(marks)


def _balanced(columns, others, slack):
    """Every way for the slack unit to balance each dispatch of the others."""
    size = others.shape[-1]
    others = others.reshape(-1, size)
    b, b0 = columns.get("loss_b", np.zeros((size, size))), columns.get("loss_b0", np.zeros(size))
    loss = ((others @ b + b0) * others).sum(axis=1) + columns.get("loss_b00", 0)
    short = columns["demand"] + loss - others.sum(axis=1)
    gain, bend = 1 - b0[slack] - 2 * others @ b[slack], b[slack, slack]
    with np.errstate(all="ignore"):
        half = (gain + np.copysign(np.sqrt(gain**2 - 4 * bend * short), gain)) / 2
        roots = np.r_[short / half, half / bend]
    dispatches = np.r_[others, others]
    dispatches[:, slack] = roots
    return dispatches[np.isfinite(roots)]


def _costs(rows, output):
    best = np.full(len(output), np.inf)
    for row in rows:
        ripple = np.abs(row["valve_amp"] * np.sin(row["valve_freq"] * (row["pmin"] - output)))
        cost = np.polyval([row["cost_quad"], row["cost_linear"], row["cost_const"]], output)
        allowed = (row["pmin"] <= output) & (output <= row["pmax"])
        if row["p0"] is not None:
            allowed &= output >= row["p0"] - row["ramp_down"]
            allowed &= output <= row["p0"] + row["ramp_up"]
        for low, high in row["zones"]:
            allowed &= (output <= low) | (output >= high)
        best = np.where(allowed, np.minimum(best, cost + ripple), best)
    return best
