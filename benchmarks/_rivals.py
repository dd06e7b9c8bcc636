"""The same loop under other solvers. Each function returns the limiters' switching times."""

import control
import numpy as np
from pathsim import Simulation
from pathsim.blocks import ODE
from pathsim.events import ZeroCrossingUp
from pathsim.solvers import GEAR52A

from ptcdrive.systems._engine.evaluate import Interpreter, evaluate
from ptcdrive.systems._engine.program import EVERYTHING
from ptcdrive.systems._model import prepare


def stock(system, scenario, expected):
    """``control.input_output_response``. It has no events, so its grid is made finer about the `expected` times."""
    diagram, model = system.system(), prepare(system, scenario)
    inputs = [model.values[model.program.inputs[label]] for label in diagram.input_labels]
    near = np.outer(np.unique(expected), 1 + np.array([-1e-3, -3e-4, -3e-5, 3e-5, 3e-4, 1e-3]))
    time = np.union1d(np.linspace(0, scenario.duration, 1001), near[near < scenario.duration])
    response = control.input_output_response(
        diagram,
        [0, scenario.duration],
        inputs,
        t_eval=time,
        solve_ivp_method="LSODA",
        solve_ivp_kwargs={"rtol": 1e-6, "max_step": 0.1},
    )
    limiting = response.outputs[[k for k, label in enumerate(diagram.output_labels) if label.endswith("limiting")]]
    before = np.nonzero(np.diff(limiting))[1]
    return np.sort(time[before] + time[before + 1]) / 2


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
