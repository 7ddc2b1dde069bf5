"""Constraint handlers. Any algorithm runs with any of them."""

from edjax.constraints.handler import Handler
from edjax.constraints.handoff import Handoff, Lenient, Reposition
from edjax.constraints.penalty import Multipliers, Penalty
from edjax.constraints.repair import Repair

HANDLERS: dict[str, type[Handler]] = {
    handler.name: handler
    for handler in (Repair, Handoff, Reposition, Lenient, Penalty, Multipliers)
}
