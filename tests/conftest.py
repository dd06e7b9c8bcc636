import matplotlib
import pytest

from ptcdrive.systems._engine import compile

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def compiled_solver():
    compile.solver(now=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
