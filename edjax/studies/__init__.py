"""Many trials organised into an answer: comparisons, sweeps and scenarios."""
