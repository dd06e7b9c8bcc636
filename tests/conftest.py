import gc
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers fill the cores already, and idle BLAS threads spin

import matplotlib
import pytest

from ptcdrive.systems._engine import compile

matplotlib.use("agg")
gc.set_threshold(20_000)  # numba and scipy leave so many objects that each full collection is slow


def pytest_collection_modifyitems(items):
    """One worker starts on these, while another compiles the solver for both."""
    items.sort(key=lambda item: not item.get_closest_marker("apart"))


@pytest.fixture(autouse=True)
def compiled_solver(request):
    if not request.node.get_closest_marker("apart"):
        compile.solver(now=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
