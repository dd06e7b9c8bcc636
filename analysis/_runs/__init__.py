"""What many runs have in common: tolerances, cases, runs to steady state, and workers."""
