# Every target sets up what it needs in .venv, so each works on a fresh clone.

# Packages are installed without bytecode, so each import must keep its own.
unexport PYTHONDONTWRITEBYTECODE

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 3 --dist loadfile --no-loadscope-reorder
ADD_ONS := $(wildcard plugins/sbrp-*)
COMPILED := $(shell find sbrp_core sbrp_solvers -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')
ADD_ON_COMPILED := $(shell find $(ADD_ONS:=/src) -name '*.pyx')

.PHONY: demo test quick lowest lint docs benchmark clean

demo: .venv/installed
	$(BIN)/sbrp compare --kernel hall --scheme sbrp:parameters=fitted --scheme learned --output box.png
	$(BIN)/sbrp compare --kernel hall --column kid --scheme learned --scheme sb2006 --output column.png

test: .venv/developing
	$(PYTEST)

# For use while working: the tests that finish within a minute.
quick: .venv/developing
	$(PYTEST) -m 'not slow' tests/core tests/kernels tests/solvers/bulk \
		--ignore tests/core/files --ignore tests/core/readers --ignore tests/core/test_sweep.py

# The tests again, with the lowest permitted versions. Run it when a bound changes, and to release.
lowest:
	PYTHON=$(PYTHON) .ci/lowest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/developing
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet
	PATH=$(BIN):"$$PATH" $(BIN)/cython-lint $(filter-out %.h,$(COMPILED)) $(ADD_ON_COMPILED)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/developing
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going --fresh-env docs build/docs

benchmark: .venv/developing build/pysdm/installed
	$(PIP) --group benchmark
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

clean:
	rm -rf .venv build box.png column.png $(ADD_ONS:=/build)
	find sbrp_core sbrp_solvers plugins -name '*.so' -delete

# PySDM has an environment of its own, since Numba limits the version of NumPy.
build/pysdm/installed:
	$(PYTHON) -m venv build/pysdm
	build/pysdm/bin/python -m pip install --quiet 'PySDM==3.0.*' 'PySDM-examples==3.0.*'
	@touch $@

.venv/created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sbrp needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(PIP) 'pip>=25.1'
	@touch $@

.venv/installed: .venv/created pyproject.toml setup.py $(COMPILED)
	$(PIP) --editable .
	@touch $@

# The dev group has the build tools, so no build needs an environment of its own.
.venv/developing: .venv/created pyproject.toml setup.py $(COMPILED) $(ADD_ONS:=/pyproject.toml) $(ADD_ON_COMPILED)
	$(PIP) --no-compile --group dev
	$(PIP) --no-compile --no-build-isolation $(addprefix --editable ,. $(ADD_ONS))
	@touch .venv/installed $@
