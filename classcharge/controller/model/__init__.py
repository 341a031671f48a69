"""The paper's class model: the stage LP, its two solvers, and the step from a fractional optimum to an action."""
