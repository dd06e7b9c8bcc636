"""One scenario, run over a grid of parameters, the corners of the tolerances, or random draws."""
