"""Chooses a limiter's settings: the most torque that keeps every fuse safe. The method is in docs/theory/tuning.md.

- `tune.py` checks the arguments, and `request.py` turns them into a `Problem` for each group of like limiters.
- `decision_variables.py` maps a few numbers from 0 to 1 to the settings of any kind of limiter.
- `problem.py` finds the boundary of the safe settings, and `search.py` looks along it for the best.
- `verification.py` tries that answer in every case, and `tuner.py` searches again with any case that fails.
- `solve.py` runs those steps, `report.py` makes the `Tuning`, and `budget.py` compares several tunings.
"""
