"""Who should charge when. Only `program` and `solvers` import CVXPY, and only when needed."""
