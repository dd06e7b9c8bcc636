"""Routines: for each task of the solver, the stages of a program that it has to run.

Within a step only the continuous states move. Inputs, flags and the results of sampled blocks are constant there, so
most tasks need only a part of the program.
"""

from functools import lru_cache

from .program import ONE, Program, downstream, upstream

EVERYTHING = 0  # every stage
RATES = 1  # those on which the states' rates depend
# The others bring evaluated values up to date after continuous states have moved.
MOVED_SIGNALS = 2  # all that depend on those states
MOVED_RATES = 3  # those of them on which the rates depend
FIRST_COLUMN = 4  # FIRST_COLUMN + j: likewise if only the states j − 1 and j have moved, as for a Jacobian's column j


@lru_cache(maxsize=256)
def routines(program: Program, sampling: bool) -> list[list[int]]:
    """The numbers of the stages in each routine, in running order. Without `sampling`, every block is continuous."""
    stages = dict(enumerate(program.stages))
    states = program.continuous_states(sampling)
    state_slots, rate_slots = [state.slot for state in states], [state.rate for state in states]
    continuous = {number: stage for number, stage in stages.items() if stage.clock == ONE or not sampling}
    for_rates = {number: stages[number] for number in upstream(rate_slots, continuous)}
    columns = [downstream(state_slots[max(j - 1, 0) : j + 1], for_rates) for j in range(len(states))]
    return [
        list(stages),
        list(for_rates),
        downstream(state_slots, continuous),
        downstream(state_slots, for_rates),
        *columns,
    ]
