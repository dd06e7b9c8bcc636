"""The engine: it turns a block diagram into a list of equations, and integrates them. See docs/theory/solver.md.

From a diagram to a program
    `flatten` reads a python-control diagram, `order` sorts its equations, and `program` holds the result.
    `routines` selects the equations that each task of the solver needs.
Evaluating a program
    `evaluate` does so in Python, and `table` from a table of integers, which is the form that compiles.
    `python_call` calls a python-control block, and `arrays` evaluates one equation at many points.
The solver
    `solver` is the main loop. It steps with `rosenbrock` (and `lu`) or `exponential_euler`, and uses `switches`,
    `instant_states`, `sliding_mode` and `recording`. `buffers` defines all their arguments.
Running it
    `process` is what the rest of the package uses. `runner` chooses between Python and compiled code, `compile` alone
    uses numba, and `cancellation` stops runs in other threads.
"""
