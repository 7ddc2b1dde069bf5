"""Economic dispatch by batched particle swarms in JAX, with a proved bound.

Names are imported on first use, so that `edjax --help` does not wait for JAX.
"""

import importlib
from typing import Any

from edjax.version import __version__ as __version__

_HOMES = {
    "InputError": "errors",
    "Problem": "problem",
    "from_arrays": "problem",
    "box": "problem",
    "load": "io",
    "load_result": "io",
    "save": "io",
    "solve": "solving",
    "minimize": "solving",
    "Result": "result",
    "run_trial": "engine",
    "Trial": "engine",
    "Status": "engine",
    "algorithm": "algorithms",
    "register": "algorithms",
    "Algorithm": "algorithms",
    "Swarm": "algorithms",
    "static": "pytree",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'edjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"edjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
