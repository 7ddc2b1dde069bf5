"""The swarm methods, the operators that they are composed from, and their registry."""

from edjax.algorithms.base import Algorithm, Swarm, Task
from edjax.algorithms.registry import ALGORITHMS, register
from edjax.algorithms.settings import algorithm

__all__ = ["ALGORITHMS", "Algorithm", "Swarm", "Task", "algorithm", "register"]
