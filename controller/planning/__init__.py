"""Which car charges when. Only `program` and `reductions` import CVXPY, on first use."""
