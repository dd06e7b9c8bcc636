"""The same loop under other solvers. Each function returns the limiters' switching times."""

import control
import numpy as np
from pathsim import Simulation
from pathsim.blocks import ODE
from pathsim.events import ZeroCrossingUp
from pathsim.solvers import GEAR52A

from ptcdrive.systems._evaluate import Interpreter, evaluate
from ptcdrive.systems._model import prepare
from ptcdrive.systems._program import EVERYTHING


def stock(system, scenario):
    """``control.input_output_response`` on the diagram. It has no events, so the times are read off a grid."""
    diagram, model = system.system(), prepare(system, scenario)
    inputs = [model.values[model.program.inputs[label]] for label in diagram.input_labels]
    time = np.linspace(0, scenario.duration, 1201)
    response = control.input_output_response(
        diagram, time, inputs, solve_ivp_method="LSODA", solve_ivp_kwargs={"rtol": 1e-6, "max_step": 0.1}
    )
    limiting = response.outputs[[k for k, label in enumerate(diagram.output_labels) if label.endswith("limiting")]]
    return np.sort(time[np.nonzero(np.diff(limiting))[1]] + 0.05)


def pathsim(system, scenario):
    """PathSim's stiff multistep solver, on the loop fused into one block, which spares it the cost of wiring."""
    model = prepare(system, scenario)
    program, values, times = model.program, list(model.values), []
    code, states = Interpreter(program), list(program.states.values())
    (latch,) = (flag for flag in program.flags if flag.block == "limiter")

    def at(x):
        for slot, value in zip(states, x.tolist(), strict=True):
            values[slot] = value
        evaluate(code, values, EVERYTHING)
        return values

    def rates(x, u, t):
        at(x)
        return np.array([values[slot] for slot in program.rates])

    def flip(t):
        values[latch.slot] = 1.0 - values[latch.slot]
        times.append(t)

    block = ODE(rates, np.array([values[slot] for slot in states]))
    event = ZeroCrossingUp(lambda t: at(block.engine.state)[latch.margin], flip)
    tolerances = {"tolerance_lte_rel": 1e-5, "tolerance_lte_abs": 1e-5}
    Simulation([block], [], [event], dt=1e-6, Solver=GEAR52A, log=False, **tolerances).run(scenario.duration)
    return np.array(times)
