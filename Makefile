# make demo                  a simulated town, from scan to solids
# make demo INPUT=my/tiles   the same for your own files
# make test                  lint, types and tests
# make test-wheel            build the wheel, and run the tutorial from it in a new environment:
#                            environment.yml's where there is a conda tool, and else a venv
# make bench                 each stage's speed; bench-all adds memory and scheduling at scale
# make install               only the set-up: system packages and .venv

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-wheel bench bench-all install lint system-packages test-tools

# INPUT reaches the shell as a variable, so spaces and quotes in it stay text.
demo: export ETL_DEMO_INPUT = $(value INPUT)
demo: install
	@$(BIN)/etl demo $${ETL_DEMO_INPUT:+"$$ETL_DEMO_INPUT"}

test: test-tools lint
	$(BIN)/pytest -n 2

test-wheel: .venv/installed-dev
	$(BIN)/pytest -m slow -k wheel tests/clients/test_install.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

bench-all: bench
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.scheduling

install: .venv/installed

system-packages:
	@PYTHON="$(PYTHON)" bash scripts/system-packages.sh

test-tools:
	@PYTHON="$(PYTHON)" bash scripts/system-packages.sh --for-tests
	@bash scripts/get-pdal.sh

$(BIN)/pip: | system-packages
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing the Python packages into .venv"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing the Python packages and the test tools into .venv"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@# Without its dependencies, which would hold NumPy and Numba back; `dev` has those that we use.
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps 'py3dtiles>=12.1,<13'
	@touch $@ .venv/installed

.NOTPARALLEL:
