"""The search along the boundary of the safe settings: a coarse grid, and then a compass search.

The merit is not smooth, since a limit cycle gains or loses a whole period, so the search uses no derivatives. The
compass search tries one step each way along each coordinate, moves to the best, and halves the step if none is better.
It finds a local optimum.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from .._runs.parallel import Map
from .problem import Coordinates, Performance, Problem, Trial

# These are choices, between the time that a search takes and how close it comes to the optimum.
_MIN_GAIN = 1e-3  # the least relative improvement that is worth a move
_GRID_CURRENTS = (1.0, 0.9, 0.7, 0.4)
_GRID_AUXILIARIES = (0.0, 0.25, 0.5, 0.75, 1.0)
_CAUTIOUS_THRESHOLDS = (0.7, 0.3, 0.0)
_CAUTIOUS_CURRENTS = (1.0, 0.1)
_STEP_SCALES = {"threshold": 1.0, "hysteresis": 1.0, "current": 0.5, "auxiliary": 1.0}


class Merit(NamedTuple):
    """How good a setting is. Meeting the requirements comes before the objective."""

    shortfall: float  # the sum of the amounts by which it misses the requirements
    score: float  # the objective, which by default is the mean torque

    def beats(self, other: "Merit", gain: float = _MIN_GAIN) -> bool:
        """Whether it is better by a fraction `gain`: in its shortfall, or else in its score."""
        misses_less = self.shortfall < (1 - gain) * other.shortfall
        scores_more = self.score > other.score + gain * abs(other.score)
        return misses_less or (scores_more and self.shortfall <= other.shortfall)


class Search:
    """Keeps the best trial of one problem. It tries coordinates side by side, through `parallel_map`."""

    def __init__(self, problem: Problem, merit_of: Callable[[Performance], Merit], parallel_map: Map) -> None:
        self._problem, self._merit_of, self._map = problem, merit_of, parallel_map
        self._tried: set[Coordinates] = set()
        self.best: Trial | None = None
        self.merit = Merit(shortfall=math.inf, score=-math.inf)

    def try_all(self, candidates: Sequence[Coordinates], guess: float | None = None) -> bool:
        """Try those that are new, and return whether any was better. `guess` is a boundary, for the first trials."""
        before = self.best
        new = [at for at in dict.fromkeys(candidates) if at not in self._tried]
        self._tried.update(new)
        attempt = partial(self._problem.attempt, guess=before.boundary if before else guess)
        for trial in self._map(attempt, new):
            if trial is None:
                continue
            merit = self._merit_of(trial.performance)
            if self.best is None or merit.beats(self.merit):
                self.best, self.merit = trial, merit
        return self.best is not before

    def try_grid(self, thresholds: Sequence[float], hysteresis_count: int, thorough: bool) -> None:
        """Try a coarse grid, and then a more cautious one if nothing on the first meets the requirements.

        Unless it is to be `thorough`, it stops at the first point if that one meets them.
        """
        variables = self._problem.variables
        even_steps = (1 - k / (hysteresis_count - 1) for k in range(hysteresis_count))
        hystereses = (variables.given_hysteresis, *even_steps)  # the user's comes first, and so wins a tie
        grid = [Coordinates(*at) for at in product(thresholds, hystereses, _GRID_CURRENTS)]
        self.try_all(grid[:1])  # its boundary is the guess for all the others
        if not (thorough or self.merit.shortfall):
            return
        self.try_all(grid)
        if self.merit.shortfall:
            cautious = product(_CAUTIOUS_THRESHOLDS, hystereses, _CAUTIOUS_CURRENTS)
            self.try_all([Coordinates(*at, auxiliary=0.0) for at in cautious])
        if self.best and variables.has_auxiliary:
            self.try_all([self.best.coordinates._replace(auxiliary=value) for value in _GRID_AUXILIARIES])

    def refine(self, step: float = 0.125, min_step: float = 0.01) -> None:
        """Go on from the best trial by compass search, until the step has shrunk to `min_step`."""
        names = [name for name in _STEP_SCALES if name != "auxiliary" or self._problem.variables.has_auxiliary]
        while self.best and step > min_step:
            centre = self.best.coordinates
            moves = [_move(centre, name, sign * step * _STEP_SCALES[name]) for name in names for sign in (-1, 1)]
            if not self.try_all(moves):
                step /= 2


def _move(start: Coordinates, name: str, distance: float) -> Coordinates:
    """A step along one coordinate, kept within 0 to 1."""
    return start._replace(**{name: min(max(getattr(start, name) + distance, 0.0), 1.0)})
