"""The largest problem that edjax accepts. Each limit is well above real use."""

MAX_UNITS = 50_000
MAX_UNITS_WITH_LOSSES = 5_000
MAX_SEGMENTS = 100  # a unit
MAX_ZONES = 100  # a unit
MAX_VALVE_POINTS = 10_000  # a segment
MAX_MAGNITUDE = 1e12  # of any number
