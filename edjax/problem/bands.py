"""The outputs that a unit's limits, ramps and zones leave it."""

from collections.abc import Iterable

Interval = tuple[float, float]


def allowed_bands(
    segments: Iterable[Interval], window: Interval, zones: Iterable[Interval]
) -> list[Interval]:
    """The closed intervals in some segment and the ramp window, and in no open zone."""
    bands: list[Interval] = []
    for low, high in sorted(segments):
        if bands and low <= bands[-1][1]:
            bands[-1] = (bands[-1][0], max(high, bands[-1][1]))
        else:
            bands.append((low, high))
    bands = _non_empty((max(low, window[0]), min(high, window[1])) for low, high in bands)
    for start, end in zones:
        if start < end:
            bands = _non_empty(
                piece
                for low, high in bands
                for piece in ((low, min(high, start)), (max(low, end), high))
            )
    return bands


def _non_empty(intervals: Iterable[Interval]) -> list[Interval]:
    return [(low, high) for low, high in intervals if low <= high]
