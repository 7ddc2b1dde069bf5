"""The five papers' experiments. What to run and what was printed are the files in papers/."""
