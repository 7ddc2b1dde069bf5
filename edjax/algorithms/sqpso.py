"""SQPSO: QPSO with a selective probability operator (Energies 5(9), 3655, 2012)."""

from jax import Array

from edjax.algorithms import operators
from edjax.algorithms.base import Swarm
from edjax.algorithms.qpso import QPSO
from edjax.constraints import Handler, Handoff


class SQPSO(QPSO):
    """QPSO whose attractor takes each coordinate from a random particle's best or the leader."""

    name = "sqpso"

    handler: Handler = Handoff()
    selection_start: float = 0.5
    selection_end: float = 0.8

    def attractor(self, key: Array, swarm: Swarm) -> Array:
        selection = swarm.clock.between(self.selection_start, self.selection_end)
        return operators.mix_of_bests(key, swarm, selection)
