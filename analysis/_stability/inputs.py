"""The inputs that can take a small step, which include each battery's voltage."""

from ...systems import Drive, Robot
from ...systems._simulation import Simulation
from ...systems._wiring import named


def steppable_inputs(simulation: Simulation) -> dict[str, str]:
    """What can take a small step: the name in the simulation, by label.

    These are the diagram's inputs but for locks, and the voltage of the source behind each link.
    """
    inputs = {label: label for label in simulation.smooth_inputs}
    if isinstance(simulation.system, Drive | Robot):
        for link in simulation.system._topology().links:
            if (block := named(link, "link")) in simulation.blocks:  # a measured voltage replaces the block
                inputs[named(link, "battery_voltage")] = f"{block}.voltage"
    return inputs
