"""An upper bound on the fuse temperature for every admissible input, and the search for a counterexample."""
