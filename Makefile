PYTHON ?= python3
VENV ?= .venv
PIP_FLAGS ?=
BIN = $(VENV)/bin
LOWEST_VENV ?= .venv-lowest
# Between them, these use every dependency.
LOWEST_TESTS ?= tests/cli tests/config tests/end_to_end/test_daemon.py \
	tests/planning/test_rules.py tests/daemon/solvers tests/store/test_transfer.py \
	tests/web/test_api.py tests/web/test_links.py tests/web/test_monitoring.py \
	tests/feeds/test_live.py tests/inputs/test_exports.py tests/inputs/test_limits.py \
	tests/mqtt/broker tests/devices/meters/test_links.py tests/devices/ocpp/test_access.py \
	tests/daemon/alerts tests/simulators/experiments/replay/test_command.py

.PHONY: demo test test-lowest lint bench bytecode

demo: $(VENV)/.installed
	$(BIN)/ampherd-sim demo

# pip compiles an installed package, but not a checkout. Where Python may not write bytecode,
# each process that the tests and benchmarks start would compile the source again.
bytecode: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q controller simulators

test: bytecode
	$(BIN)/pytest -q -n 3 --dist worksteal

# Turns each `name>=version` of pyproject.toml into `name==version`, in an environment of its own.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST_VENV)
	grep -oE '"[A-Za-z0-9_.-]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml \
		| sed -E 's/"//; s/\[.*\]//; s/>=/==/' >$(LOWEST_VENV)/lowest.txt
	$(LOWEST_VENV)/bin/pip install --quiet --constraint $(LOWEST_VENV)/lowest.txt --editable '.[dev]'
	$(LOWEST_VENV)/bin/pytest -q $(LOWEST_TESTS)

bench: bytecode
	$(BIN)/python -m benchmarks

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Ampherd needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[dev]'
	@touch $@ $(VENV)/.installed
