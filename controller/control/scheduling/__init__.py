"""When to plan, and the problem that the planner is given."""
