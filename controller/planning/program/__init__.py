"""The linear program: its terms, bounds and stages, the solvers, and the check of an answer."""
