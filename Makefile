PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
# One worker more than there are cores, since many tests mostly wait.
WORKERS ?= $$(($$(nproc) + 1))
# Every core has a worker already, and idle BLAS threads would spin on them.
test test-lowest: export OPENBLAS_NUM_THREADS = 1
PYTEST := pytest --numprocesses $(WORKERS) --maxprocesses 8 --dist worksteal

.PHONY: demo test test-lowest lint docs record-interface clean

# A --scenario in ARGS replaces this one.
demo: .venv/.installed
	$(BIN)/classcharge demo --scenario workplace $(ARGS)

# SlipCover, since coverage.py doubles the tests' CPU time on Python 3.11. It does not see into child processes.
test: lint
	$(BIN)/python -m slipcover --source classcharge --out coverage.txt -m $(PYTEST) $(ARGS)
	@awk 'END { print "Line coverage: " $$NF " %. coverage.txt has each file." }' coverage.txt

# The tests, with each run-time dependency at the lowest version that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/$(PYTEST) $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.check_javascript

docs: .venv/.installed
	$(BIN)/python -m tools.settings_reference

# Once for each release, after the version in pyproject.toml has been set.
record-interface: .venv/.installed-dev
	$(BIN)/python -m tests.interface.record

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("classcharge needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed

$(LOWEST)/.installed: pyproject.toml tools/lowest_versions.py | $(BIN)/pip
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python -m tools.lowest_versions >$(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	@touch $@
