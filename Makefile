# Each target makes its own virtual environment, in .venv-<target>.
PYTHON ?= python3

EXTRAS_demo = fast
EXTRAS_test = fast,test
EXTRAS_test-plain = test
EXTRAS_lint = lint
EXTRAS_docs = fast,docs
EXTRAS_benchmark = fast,benchmark

.PHONY: demo test test-plain lint docs figure benchmark

demo: .venv-demo/installed
	.venv-demo/bin/python docs/save_figure.py examples/04_stall.py demo.png

# test-plain is the same suite without numba.
test test-plain: %: .venv-%/installed
	.venv-$@/bin/python -m pytest -n auto --dist worksteal -W error::UserWarning -W error::RuntimeWarning

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/pyright --pythonpath .venv-lint/bin/python

docs: .venv-docs/installed
	.venv-docs/bin/sphinx-build -W --keep-going -q docs build/html

# The README's figure.
figure: .venv-demo/installed
	.venv-demo/bin/python docs/save_figure.py examples/04_stall.py docs/stall.png

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python benchmarks/run.py

.PRECIOUS: .venv-%/installed
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$(EXTRAS_$*)]"
	touch $@
