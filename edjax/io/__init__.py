"""Reading and writing systems, results and lists of numbers."""

from edjax.io.bundled import bundled_systems
from edjax.io.loading import load

__all__ = ["bundled_systems", "load"]
