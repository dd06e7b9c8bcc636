"""What `simulate` promises a block that is written in Python."""

import itertools
from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE
from pytest import approx
from scipy.interpolate import interp1d

from ptcdrive.systems import Scenario, simulate


def test_it_is_never_called_outside_the_run():
    table = interp1d([0, 1, 2], [0, 1, 0.5])  # which raises beyond its ends
    source = control.nlsys(None, lambda t, x, u, p: table(t), inputs=0, outputs="command")
    run = simulate(replace(BARE, blocks=[source]), Scenario(2.0))
    assert run["command"] == approx(table(run.time), abs=1e-9)


def test_one_that_never_repeats_itself_is_named_at_once():
    calls = itertools.count()
    noisy = control.nlsys(None, lambda t, x, u, p: 1e-3 * next(calls), inputs="speed", outputs="command", name="noisy")
    with pytest.raises(ValueError, match="block 'noisy' returns different values"):
        simulate(replace(BARE, blocks=[noisy]), Scenario(100.0))
    assert next(calls) < 10


def test_what_it_raises_reaches_the_caller():
    def output(t, x, u, params):
        if u[0] > 2:
            raise ZeroDivisionError("too fast")
        return 1.0

    with pytest.raises(ZeroDivisionError, match="too fast"):
        simulate(replace(BARE, blocks=[control.nlsys(None, output, inputs="speed", outputs="command")]), Scenario(1.0))


def gain(source, target, **params):
    return control.nlsys(None, lambda t, x, u, p: p["k"] * u, inputs=source, outputs=target, params=params)


def stock(system):
    return control.input_output_response(system, [0, 1], 1.0).outputs[-1]


def test_a_diagrams_params_override_its_blocks():
    chain = control.interconnect([gain("u", "v", k=1), gain("v", "y", k=2)], inputs="u", outputs="y", params={"k": 3})
    assert simulate(chain, Scenario(1.0, inputs={"u": 1.0}))["y"][-1] == stock(chain) == 9


def test_blocks_that_disagree_on_params_share_them_with_a_warning():
    chain = control.interconnect([gain("u", "v", k=1), gain("v", "y", k=2)], inputs="u", outputs="y")
    with pytest.warns(UserWarning, match=r"disagree on params\['k'\]"):
        assert simulate(chain, Scenario(1.0, inputs={"u": 1.0}))["y"][-1] == stock(chain)


def test_params_may_hold_dicts_of_arrays():
    def lookup(source, target):
        params = {"table": {"x": np.array([0.0, 2.0]), "y": np.array([0.0, 3.0])}}
        return control.nlsys(
            None, lambda t, x, u, p: np.interp(u, *p["table"].values()), inputs=source, outputs=target, params=params
        )

    chain = control.interconnect([lookup("u", "v"), lookup("v", "y")], inputs="u", outputs="y")
    assert simulate(chain, Scenario(1.0, inputs={"u": 1.0}))["y"][-1] == approx(2.25)


def test_params_that_cannot_reach_a_declared_block_are_refused():
    inputs, fuse = ["current_rms", "ambient"], BARE.fuse.block("fuse")
    loop = control.interconnect([fuse], inputs=inputs, outputs=fuse.output_labels, params={"hold_current": 3})
    with pytest.raises(ValueError, match="does not reach block 'fuse'"):
        simulate(loop, Scenario(1.0, inputs={"current_rms": 1.0}))
    with pytest.raises(ValueError, match="does not reach block 'fuse'"):
        control.input_output_response(fuse, [0, 1, 2], [1, 25], params={"hold_current": 3})


def test_an_integrator_that_stops_at_saturation_slides_along_it():
    # The error falls as 1 − t/100, so the integrator must creep up to keep the output at its limit: x = 1 − e/2.
    def update(t, x, u, params):
        return u if 0.5 * u[0] + x[0] < 1 else 0.0

    ramp = control.nlsys(lambda t, x, u, p: -0.01, lambda t, x, u, p: 1 + x, states=1, inputs=0, outputs="error")
    integrator = control.nlsys(update, states=1, inputs="error", outputs="integral")
    run = simulate(control.interconnect([ramp, integrator], inplist=[], outputs=["integral", "error"]), Scenario(90.0))
    sliding = run.time > 1
    assert run["integral"][sliding] == approx(1 - run["error"][sliding] / 2, abs=1e-4)
    assert len(run.time) < 3000  # chattering takes a step for each 1e-5 that it moves
