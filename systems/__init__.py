"""Closed loops made of blocks, the scenarios that they meet, and their simulation."""

from ..blocks._framework.pickles import publish as _publish
from . import scenarios
from ._drive import Drive
from ._engine.process import SimulationError
from ._parameters import with_parameters
from ._robot import Bank, Robot
from ._run import Event, Run, Summary
from ._scenario import Scenario
from ._simulate import simulate

__all__ = [
    "Bank",
    "Drive",
    "Event",
    "Robot",
    "Run",
    "Scenario",
    "SimulationError",
    "Summary",
    "scenarios",
    "simulate",
    "with_parameters",
]

_publish(__name__)
