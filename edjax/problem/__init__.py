"""What is to be minimised: a dispatch problem, or any function over a box."""

from edjax.problem.box import Box, box
from edjax.problem.build import from_arrays, to_arrays
from edjax.problem.model import Losses, Problem

__all__ = ["Box", "Losses", "Problem", "box", "from_arrays", "to_arrays"]
