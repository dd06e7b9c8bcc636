"""A design as a TOML file: a system, its scenarios and its tolerances."""
