"""The engine: a diagram into a program, and the solver that runs it."""
