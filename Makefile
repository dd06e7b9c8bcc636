# Each target makes its own virtual environment, in .venv-<target>.
PYTHON ?= python3

EXTRAS_demo = fast
EXTRAS_test = fast,test
EXTRAS_test-plain = test
EXTRAS_test-oldest = test
EXTRAS_lint = lint
EXTRAS_docs = fast,docs
EXTRAS_benchmark = fast,benchmark

PYTEST = -m pytest -n auto --dist worksteal -W error::UserWarning -W error::RuntimeWarning

.PHONY: demo test test-slow test-plain test-oldest lint docs figure benchmark

demo: .venv-demo/installed
	.venv-demo/bin/python docs/save_figure.py examples/04_stall.py demo.png

test: .venv-test/installed
	.venv-test/bin/python $(PYTEST) -m "not slow"

test-slow: .venv-test/installed
	.venv-test/bin/python $(PYTEST) -m slow

# The tests of `make test`, without numba.
test-plain: .venv-test-plain/installed
	.venv-test-plain/bin/python $(PYTEST) -m "not slow"

# The compiled path, on the oldest numba that pyproject.toml allows. Without optimization it compiles sooner.
test-oldest: .venv-test-oldest/installed
	.venv-test-oldest/bin/python -m pip install --quiet numba==0.61.0
	NUMBA_OPT=0 NUMBA_CACHE_DIR=$(CURDIR)/.venv-test-oldest/cache .venv-test-oldest/bin/python $(PYTEST) tests/systems/engine \
		-k "users_equations or accelerator or interruption or same_answers or between_processes"

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/pyright --pythonpath .venv-lint/bin/python
	.venv-lint/bin/python docs/check_types.py

docs: .venv-docs/installed
	.venv-docs/bin/sphinx-build -W --keep-going -q docs build/html

# The README's figures.
figure: .venv-demo/installed
	.venv-demo/bin/python docs/save_figure.py examples/04_stall.py docs/stall.png
	.venv-demo/bin/python docs/save_figure.py docs/drive_diagram.py docs/loop.png

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python benchmarks/run.py

.PRECIOUS: .venv-%/installed
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$(EXTRAS_$*)]"
	touch $@
