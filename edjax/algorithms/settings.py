"""An algorithm's settings by name, as users give them and results record them."""

import bisect
import dataclasses
import math
import typing
from collections.abc import Mapping
from typing import Any

from edjax.algorithms.base import Algorithm, Task
from edjax.algorithms.registry import ALGORITHMS
from edjax.constraints import HANDLERS, Handler
from edjax.errors import InputError, unknown, whole_number
from edjax.pytree import PyTree

MAX_EVALUATIONS = 2**31 - 1  # a trial's count is an int32
_OF_HANDLER = "handler."


def algorithm(kind: str | Algorithm, /, **settings: Any) -> Algorithm:
    """An algorithm by name, or a copy of one, with checked settings.

    `handler` names a constraint handler, and "handler.NAME" sets one of its settings. Values may
    be text, as on the command line.
    """
    if not isinstance(kind, Algorithm):
        if kind not in ALGORITHMS:
            raise unknown("algorithm", str(kind), ALGORITHMS)
        kind = ALGORITHMS[kind]()
    if "handler" in settings:
        kind = kind.replace(handler=_handler(settings.pop("handler")))
    known = describe(kind)
    for name in settings.keys() - known.keys():
        raise unknown(f"{kind.name} setting", name, known)
    kind = assign(kind, {name: _parsed(kind, name, value) for name, value in settings.items()})
    whole_number(
        f"particles of {kind.name}", kind.particles, least=kind.min_particles, most=MAX_EVALUATIONS
    )
    return kind


def assign(kind: Algorithm, values: Mapping[str, Any]) -> Algorithm:
    """The algorithm with values put in unchecked, so that they can be traced."""
    own = {name: value for name, value in values.items() if not name.startswith(_OF_HANDLER)}
    rest = {name.removeprefix(_OF_HANDLER): values[name] for name in values.keys() - own.keys()}
    return kind.replace(**own, handler=kind.handler.replace(**rest))


def describe(kind: Algorithm) -> dict[str, Any]:
    """Every setting as a plain value, in the form that `algorithm` accepts."""
    handler = {_OF_HANDLER + name: value for name, value in _values(kind.handler).items()}
    return _values(kind) | {"handler": kind.handler.name} | handler


def is_numeric(kind: Algorithm, name: str) -> bool:
    """Whether a setting is a leaf, whose values can share one compilation."""
    return name != "handler" and not _field(kind, name).metadata.get("static")


def within_budget(kind: Algorithm, problem: Task, evaluations: int) -> Algorithm:
    """The algorithm with as many iterations as a trial's budget of evaluations allows."""

    def used(iterations: int) -> int:
        return kind.replace(iterations=iterations).evaluations(problem)

    budget = whole_number("evaluations", evaluations, most=MAX_EVALUATIONS)
    if budget < used(0):
        raise InputError(
            f"{budget} evaluations are too few: {kind.name} with {kind.particles} particles "
            f"needs {used(0)} to start. Raise the budget or use fewer particles."
        )
    return kind.replace(iterations=bisect.bisect_right(range(budget), budget, key=used) - 1)


def _handler(given: str | Handler) -> Handler:
    if isinstance(given, Handler):
        return given
    if given not in HANDLERS:
        raise unknown("handler", str(given), HANDLERS)
    return HANDLERS[given]()


def _fields(part: PyTree) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(part)}  # type: ignore[arg-type]


def _values(part: PyTree) -> dict[str, Any]:
    values = {name: getattr(part, name) for name in _fields(part)}
    return {name: v.tolist() if hasattr(v, "tolist") else v for name, v in values.items()}


def _field(kind: Algorithm, name: str) -> dataclasses.Field[Any]:
    part = kind.handler if name.startswith(_OF_HANDLER) else kind
    return _fields(part)[name.removeprefix(_OF_HANDLER)]


def _parsed(kind: Algorithm, name: str, value: Any) -> Any:
    field = _field(kind, name)
    if choices := [c for c in typing.get_args(field.type) if isinstance(c, str)]:
        if value not in choices:
            raise unknown(name, str(value), choices)
        return value
    if is_numeric(kind, name) or type(field.default) is float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{name} is {value!r}; it must be a finite number.")
        return number
    if type(field.default) is int:
        return whole_number(name, value, least=int(name != "iterations"), most=MAX_EVALUATIONS)
    return value
