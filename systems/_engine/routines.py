"""Routines: for each task of the solver, the stages of a program that it has to run.

Within a step only the continuous states move. Inputs, flags and the results of sampled blocks are constant there, so
most tasks need only a part of the program.
"""

from functools import lru_cache

from .program import ONE, Program, State, downstream, upstream

EVERYTHING = 0  # every stage
RATES = 1  # those on which the states' rates depend
# The others bring evaluated values up to date after continuous states have moved.
MOVED_SIGNALS = 2  # all that depend on those states
MOVED_RATES = 3  # those of them on which the rates depend
FIRST_COLUMN = 4  # FIRST_COLUMN + j: likewise if only the states j − 1 and j have moved, as for a Jacobian's column j


@lru_cache(maxsize=256)
def continuous_states(program: Program, sampling: bool) -> list[State]:
    """The states that the solver integrates, in its order. Without `sampling`, every block is continuous.

    Those on which the fewest stages depend come first. A column of the Jacobian also has to undo the column before it,
    which is then the cheaper of the two. This order also keeps the LU factors sparse.
    """
    stages = {number: stage for number, stage in enumerate(program.stages) if stage.clock == ONE or not sampling}
    states = [state for state in program.states.values() if state.next is None or not sampling]
    return sorted(states, key=lambda state: len(downstream([state.slot], stages)))


@lru_cache(maxsize=256)
def routines(program: Program, sampling: bool) -> list[list[int]]:
    """The numbers of the stages in each routine, in running order."""
    stages = dict(enumerate(program.stages))
    states = continuous_states(program, sampling)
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
