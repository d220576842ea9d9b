"""The built-in solvers and schemes."""
